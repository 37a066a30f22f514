"""Step 2: the mixed model over ROIs, its learned priors and its contrasts."""
