"""All pixels at once: the PyMC model, and how it is sampled."""
