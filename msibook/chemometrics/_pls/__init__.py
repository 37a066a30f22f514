"""Partial least squares: fitting it, cross-validating it, and choosing its components."""
