"""What every method shares, and no drawing. It imports nothing else of the package."""
