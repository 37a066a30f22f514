"""Step 3: what H would be by chance, and the p-values that follow."""
