"""Step 3. Markers are matched to the peaks of an image, and each pixel is scored."""
