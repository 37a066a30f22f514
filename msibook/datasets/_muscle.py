"""A Visium section of regenerating mouse muscle."""

from anndata import AnnData

from ..io import read_image
from ._fetch import fetch


def load_muscle() -> AnnData:
    """Load the counts of 1,011 spots of mouse muscle, five days after injury.

    ``x`` and ``y`` are in pixels of the slide's photograph; neighbouring spots are 100 µm apart.

    Measured by McKellar et al. (2021), doi:10.1038/s42003-021-02810-x, whose Dryad deposit is
    listed as CC0.
    """
    return read_image(fetch("muscle"))
