"""The factor that all features of a pixel share, such as its amount of matrix."""

from typing import NamedTuple

import numpy as np

from ..._core.errors import InputError
from ..._core.findings import Finding
from ..._core.intensities import Intensities
from ..._core.stats import median_quotients, row_medians

_FEWEST_REFERENCES = 5  # with fewer, the median is little more than one of the features
_BLOCK = 4_000_000  # values read at once


class Adjustment(NamedTuple):
    factors: np.ndarray  # for each pixel; NaN where most of the references are zero
    references: int  # the fewest features behind the median, in any group


def median_factors(
    intensities: Intensities, groups: list[np.ndarray], titles: list[Finding]
) -> Adjustment:
    """Each pixel's median ratio of a feature to that feature's median in the pixel's group.

    The references of a group are the features that are above zero in most of its pixels.
    """
    pixels, count = intensities.shape
    typical = np.empty((len(groups), count))
    step = max(_BLOCK // pixels, 1)
    for start in range(0, count, step):
        values = intensities.read(features=slice(start, start + step))
        if (values < 0).any() or np.isinf(values).any():
            raise InputError.of("coloc_maps.negative")
        for number, rows in enumerate(groups):
            typical[number, start : start + step] = row_medians(values[rows].T)
    typical[typical == 0] = np.nan
    references = np.isfinite(typical).sum(axis=1)
    fewest, title = int(references.min()), titles[references.argmin()]
    if fewest < _FEWEST_REFERENCES:
        raise InputError.of(
            "coloc_maps.few_references", section=title, count=fewest, least=_FEWEST_REFERENCES
        )

    group = np.zeros(pixels, int)
    for number, rows in enumerate(groups):
        group[rows] = number
    factors = np.empty(pixels)
    for chunk in intensities.row_chunks():
        # A zero counts as a low ratio, since dropping it would make weak pixels look stronger.
        factors[chunk] = median_quotients(intensities.read(chunk), typical[group[chunk]])
    return Adjustment(np.where(factors > 0, factors, np.nan), fewest)
