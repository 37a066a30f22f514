"""Step 1: from the caller's data to sections, their graphs and their hot pixels."""
