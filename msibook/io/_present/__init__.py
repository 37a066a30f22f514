"""Figures of what was read."""
