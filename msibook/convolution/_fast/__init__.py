"""The fast engine, which approximates the model in two steps: regions, then subjects."""
