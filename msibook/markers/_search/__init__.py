"""Step 2. Each feature is tested at each rank, and the rules say what it marks."""
