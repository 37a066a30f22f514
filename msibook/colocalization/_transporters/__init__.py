"""Before step 1, for gene counts: maps of metabolites from their transporters."""
