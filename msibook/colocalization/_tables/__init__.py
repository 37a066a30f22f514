"""Step 4: the tables of pairs, modules and replicates, and what can make them mislead."""
