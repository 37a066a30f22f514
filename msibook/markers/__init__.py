"""Taxon-specific markers: find them in isolates, validate them, and map them in tissue."""

from ._find import taxon_markers
from ._groups import tukey_kramer
from ._markers import TaxonMarkers
from ._simulate import simulate_infection, simulate_isolates

__all__ = [
    "TaxonMarkers",
    "simulate_infection",
    "simulate_isolates",
    "taxon_markers",
    "tukey_kramer",
]
