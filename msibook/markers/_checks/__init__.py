"""Step 3. The search is repeated without some isolates, or with shuffled lineages."""
