"""PLS discriminant analysis: fitting it, validating it, and checking for its hazards."""
