"""Regions: from outlines and tables of labels to a label for each pixel."""
