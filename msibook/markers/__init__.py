"""Taxon-specific markers: find them in isolates, validate them, and map them in tissue."""

from ._detect import TaxonMap, detect_taxa
from ._find import taxon_markers
from ._groups import tukey_kramer
from ._markers import TaxonMarkers
from ._shuffle import ShuffledMarkers, shuffle_markers
from ._simulate import simulate_infection, simulate_isolates
from ._validate import MarkerValidation, validate_markers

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
