"""Step 1. Tables of intensities and lineages become a library of isolates."""
