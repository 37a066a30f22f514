"""Which features share a place: Harreman's statistic, with a null for smooth maps."""

from ._colocalize import Screen, colocalize, screen_features
from ._maps.graph import neighbour_graph
from ._maps.parts import binarise
from ._result import Colocalization, Modules, SampleTest
from ._simulate import simulate_counts, simulate_maps
from ._transporters.scores import metabolite_scores

__all__ = [
    "Colocalization",
    "Modules",
    "SampleTest",
    "Screen",
    "binarise",
    "colocalize",
    "metabolite_scores",
    "neighbour_graph",
    "screen_features",
    "simulate_counts",
    "simulate_maps",
]
