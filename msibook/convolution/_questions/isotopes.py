"""Which features are the carbon-13 peaks of another, judged by mass, height and image."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ..._core.mz import CARBON_13, ISOTOPE_PPM, parse_mz
from .._design.experiment import Experiment

# Wide enough for a time-of-flight peak list in bins of 0.05 Da.
_MOST_PPM, _MOST_DA = 70, 0.06
# M+1 is 1.08% of M for each carbon atom. Even pure carbon, 12 Da an atom, gives no more than this.
_HEIGHT_PER_DA = 0.0108 / 12
_LEAST_CORRELATION = 0.7
# Two ions may change together between ROIs, so they must agree inside ROIs too. There is less
# pattern there, and so more of the image is noise.
_LEAST_WITHIN = 0.4
# Where matrix or thickness makes all images alike, the parent must be among the most alike.
_BETTER_THAN = 0.9
_CLUSTER_DA = 4.5  # peaks this near may be of the same ion, and are no fair comparison
_BLOCK_SIDE = 3  # pixels; a weak peak is mostly noise and zeros in single pixels
_LEAST_BLOCKS = 40  # with fewer, chance alone can reach those correlations
_MOST_BLOCKS = 4000  # enough to know a correlation to 0.01

_COLUMNS = ["feature", "parent", "isotope", "error_ppm", "height", "correlation"]


class _Images(NamedTuple):
    """A row for each feature. Images are in blocks, scaled so that products are correlations."""

    means: np.ndarray
    whole: np.ndarray
    within: np.ndarray  # less each ROI's mean


class _Mark(NamedTuple):
    parent: int
    steps: int
    correlation: float


def find_isotopes(experiment: Experiment, spacing: float = CARBON_13) -> pd.DataFrame:
    """A row for each isotope peak. Another ``spacing`` counts the marks that chance would give."""
    mz = np.array([parse_mz(name) or np.nan for name in experiment.features])
    rising = np.argsort(mz)[: np.isfinite(mz).sum()]
    # A list that tells two close peaks apart comes from an instrument whose masses are that good.
    closest = np.diff(mz[rising]).min(initial=np.inf)
    tolerance = np.clip(closest / 2, ISOTOPE_PPM * mz / 1e6, _MOST_PPM * mz / 1e6).clip(
        max=_MOST_DA
    )
    candidates = {int(k): _lighter(mz, mz[k], spacing, tolerance[k]) for k in rising}
    if not any(candidates.values()):
        return pd.DataFrame(columns=_COLUMNS)
    means, whole, within = _block_images(experiment)

    marks: dict[int, _Mark] = {}
    for heavy, lighter in candidates.items():
        if not lighter:
            continue
        inside = within @ within[heavy]
        unrelated = inside[~(np.abs(mz - mz[heavy]) < _CLUSTER_DA)]
        usual = np.quantile(unrelated, _BETTER_THAN) if len(unrelated) else 0
        for light, steps in sorted(lighter, key=lambda pair: -inside[pair[0]]):
            correlation = float(whole[light] @ whole[heavy])
            if correlation < _LEAST_CORRELATION or inside[light] < max(_LEAST_WITHIN, usual):
                continue
            # The peak below may itself be an isotope peak, and then its parent is this one's too.
            parent, before, _ = marks.get(light, _Mark(light, 0, 1.0))
            if means[heavy] <= _most_height(mz[parent], before + steps) * means[parent]:
                marks[heavy] = _Mark(parent, before + steps, correlation)
                break

    rows, names = [], experiment.features
    for heavy, (parent, steps, correlation) in marks.items():
        error = 1e6 * (mz[heavy] - mz[parent] - steps * spacing) / mz[heavy]
        height = means[heavy] / means[parent]
        rows.append((names[heavy], names[parent], f"M+{steps}", error, height, correlation))
    return pd.DataFrame(rows, columns=_COLUMNS)


def _lighter(
    mz: np.ndarray, heavy: float, spacing: float, tolerance: float
) -> list[tuple[int, int]]:
    """The features that lie one or two steps below, each with its number of steps."""
    return [
        (int(light), steps)
        for steps in (1, 2)
        for light in np.flatnonzero(np.abs(heavy - steps * spacing - mz) <= tolerance)
    ]


def _most_height(mz: float, steps: int) -> float:
    """The greatest height of M+``steps`` over M, from the Poisson law of the count of carbon-13.

    This is what tells M+2 from the lipid with one double bond fewer, only 0.009 Da away.
    """
    return (_HEIGHT_PER_DA * mz) ** steps / math.factorial(steps)


def _block_images(experiment: Experiment) -> _Images:
    study = experiment.study
    places = np.column_stack([study.roi, study.cells // _BLOCK_SIDE])
    blocks, block, sizes = np.unique(places, axis=0, return_inverse=True, return_counts=True)
    block = block.ravel()
    kept = np.unique(np.linspace(0, len(blocks) - 1, _MOST_BLOCKS).astype(int))
    average = sparse.csr_array((1 / sizes[block], (block, np.arange(len(block)))))[kept]
    roi, weights = np.unique(blocks[kept, 0], return_inverse=True)[1], sizes[kept]

    means = np.zeros(len(experiment.features))
    whole, within = np.zeros((2, len(means), len(kept)), np.float32)
    if len(kept) - (roi.max() + 1) < _LEAST_BLOCKS:
        return _Images(means, whole, within)
    for numbers in experiment.blocks(range(len(means))):
        for number, values in zip(numbers, experiment.intensities(numbers), strict=True):
            missing = np.isnan(values)
            if missing.all():
                continue
            means[number] = mean = values[~missing].mean(dtype=float)
            image = average @ np.where(missing, mean, values)
            levels = np.bincount(roi, weights * image) / np.bincount(roi, weights)
            for store, centre in ((whole, np.average(image, None, weights)), (within, levels[roi])):
                centred = np.sqrt(weights) * (image - centre)  # an edge's blocks hold few pixels
                if (length := np.linalg.norm(centred)) > 1e-6 * mean:
                    store[number] = centred / length
    return _Images(means, whole, within)
