"""Taxon-specific markers: find them in isolates, validate them, and map them in tissue."""

from ._check import MarkerValidation, ShuffledMarkers, shuffle_markers, validate_markers
from ._detect import TaxonMap, detect_taxa
from ._find import TaxonMarkers, taxon_markers
from ._simulate import simulate_infection, simulate_isolates
from ._tukey import tukey_kramer

__all__ = [
    "MarkerValidation",
    "ShuffledMarkers",
    "TaxonMap",
    "TaxonMarkers",
    "detect_taxa",
    "shuffle_markers",
    "simulate_infection",
    "simulate_isolates",
    "taxon_markers",
    "tukey_kramer",
    "validate_markers",
]
