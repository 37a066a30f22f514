"""NMR spectra: their axis, their preparation, and their recoupling into peaks."""
