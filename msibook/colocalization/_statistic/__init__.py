"""Step 2: H, and the other measures of how alike two maps are."""
