"""The sentences and the figures of each result."""
