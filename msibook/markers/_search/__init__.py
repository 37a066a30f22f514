"""Step 2. Each feature is tested at each rank, the rules say what it marks, and that is checked."""
