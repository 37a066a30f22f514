"""What every method does with its input: aligning, checking, scaling and adjusting it."""
