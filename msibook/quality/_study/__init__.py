"""The study as the checks see it: its layout, and what is measured of its intensities."""
