"""The fast engine, which approximates the default model without sampling."""
