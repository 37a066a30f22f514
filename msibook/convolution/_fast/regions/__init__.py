"""Step 1: from pixels to each ROI's level and slopes, with the detection model."""
