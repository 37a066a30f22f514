"""Reading instrument files and tables, and the steps between a file and a model."""

from ._images.image import read_image
from ._images.peaks import mean_spectrum, pick_peaks
from ._prepare.classes import read_classes
from ._prepare.intensities import normalise, tissue_mask
from ._prepare.pixels import choose_features, read_pixels
from ._prepare.samples import read_cohort, read_isolates
from ._prepare.study import read_study
from ._regions.annotate import annotate
from ._regions.overlay import plot_outlines
from ._simulate import simulate_files
from ._tables.bruker import read_bruker
from ._tables.table import read_table

__all__ = [
    "annotate",
    "choose_features",
    "mean_spectrum",
    "normalise",
    "pick_peaks",
    "plot_outlines",
    "read_bruker",
    "read_classes",
    "read_cohort",
    "read_image",
    "read_isolates",
    "read_pixels",
    "read_study",
    "read_table",
    "simulate_files",
    "tissue_mask",
]
