"""Which features share a place: Harreman's statistic, with a null for smooth maps."""

from ._colocalize import colocalize
from ._maps.graph import neighbour_graph
from ._maps.parts import binarise
from ._modules import Modules
from ._replicates import SampleTest
from ._result import Colocalization
from ._screen import Screen, screen_features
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
