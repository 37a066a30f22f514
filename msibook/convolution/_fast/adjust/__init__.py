"""Between the two steps: removing from each ROI what many features share."""
