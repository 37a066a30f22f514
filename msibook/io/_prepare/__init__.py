"""From what was read to what a method takes: joined, chosen, masked and normalised."""
