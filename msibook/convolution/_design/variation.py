"""What varies in a design besides ROIs and subjects: subjects' slopes, slides, and conditions."""

import numpy as np
import pandas as pd
from scipy import linalg

from .slopes import TINY, rank

# A covariate that varies mostly inside ROIs is left to the slopes within them.
_LEAST_BETWEEN = 0.25  # its variance between a subject's ROIs, over that within them
# Each level but one adds an axis to the integral over the variances.
_MOST_LEVELS, _MOST_RATIOS = 8, 10


def subject_slopes(
    rows: np.ndarray, numeric: dict[str, int], above: dict[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """The loadings of subjects' slopes on the ``numeric`` columns that differ among their ROIs.

    Loadings are ROI by (level, slopes). They are centred, and uncorrelated with the conditions and
    with each other, so that the effects can be taken as independent.
    """
    if "subject" not in above or not numeric:
        return {}
    subject, rows = above["subject"], rows / np.abs(rows).max(axis=(0, 1))
    member = np.eye(subject.max() + 1)[subject]
    earlier = np.delete(rows, list(numeric.values()), axis=2)
    known, found = np.hstack([rows[:, 0], member]), {}
    for name, k in numeric.items():
        level = rows[:, 0, k]
        apart = level - member @ (level @ member / member.sum(axis=0))
        ranges = apart**2 @ member
        least = _LEAST_BETWEEN * (rows[:, 1:, k] ** 2).sum()
        wider = np.hstack([known, member * apart[:, None]])
        if ranges.sum() < least or (used := rank(wider)) == rank(known):
            continue
        # With no ROI to spare, only subjects' unequal ranges tell a slope from the ROIs' effects.
        if used < len(rows) or ranges[ranges > TINY**2].min() < ranges.max() / 2:
            own = rows[..., k] - earlier @ np.linalg.lstsq(earlier[:, 0], level, TINY)[0]
            known, earlier = wider, np.dstack([earlier, own])
            found[name] = own / np.sqrt(np.mean(apart**2))
    return found


def slide_shares(
    slide: np.ndarray, roi: np.ndarray, above: dict[str, np.ndarray]
) -> np.ndarray | None:
    """ROI by slide: the share of its pixels. None if slides are another name for a stratum."""
    code, count = pd.factorize(slide, sort=True)[0], roi.max() + 1
    shape = count, code.max() + 1
    pixels = np.bincount(np.ravel_multi_index((roi, code), shape), minlength=np.prod(shape))
    shares = pixels.reshape(shape) / np.bincount(roi)[:, None]
    for unit in (np.zeros(count, int), np.arange(count), *above.values()):
        member = np.eye(unit.max() + 1)[unit]
        if rank(shares) == member.shape[1] == rank(np.hstack([shares, member])):
            return None
    return shares


def lost_to_slides(rows: np.ndarray, shares: np.ndarray, contrasts: np.ndarray) -> np.ndarray:
    """Which contrasts are differences between slides, if the formula leaves those no replicate."""
    if rank(np.hstack([rows[:, 0], shares])) > rank(rows[:, 0]):
        return np.zeros(len(contrasts), bool)
    inside = rows.copy()
    inside[:, 0] -= shares @ np.linalg.lstsq(shares, rows[:, 0])[0]
    _, sizes, axes = linalg.svd(inside.reshape(-1, rows.shape[2]), full_matrices=False)
    between = np.linalg.norm(contrasts @ axes[sizes < TINY].T, axis=1)
    return between > 1e-6 * np.linalg.norm(contrasts, axis=1)


def variance_classes(
    levels: dict[str, np.ndarray],
    together: list[set[str]],
    nested: dict[str, np.ndarray],
    slopes: dict[str, tuple[np.ndarray, set[str]]],
) -> dict[str, dict[str, np.ndarray]]:
    """For each stratum, the factors whose levels have variances of their own, as each ROI's level.

    These are the factors of the effects that are tested in it. ``levels`` holds the factors that
    are constant within ROIs, and ``together`` each term's columns. ``nested`` has the strata of
    levels with each ROI's unit, and ``slopes`` the others, with the columns they are slopes on too.
    """
    found: dict[str, dict[str, np.ndarray]] = {}
    ratios = 0
    for columns in together:
        factors = [name for name in levels if name in columns]
        tested = {name: unit for name, (unit, on) in slopes.items() if on & columns}
        if not tested:
            whole = [n for n, u in nested.items() if all(_constant(levels[f], u) for f in factors)]
            tested = {whole[-1]: nested[whole[-1]]}
        for stratum, unit in tested.items():
            for factor in factors:
                own, count = levels[factor], levels[factor].max() + 1
                fits = count <= _MOST_LEVELS and ratios + count - 1 <= _MOST_RATIOS
                is_new = factor not in found.get(stratum, {})
                if fits and is_new and _constant(own, unit) and not _paired(own, nested):
                    found.setdefault(stratum, {})[factor] = own
                    ratios += count - 1
    return found


def _constant(level: np.ndarray, unit: np.ndarray) -> bool:
    return np.unique([unit, level], axis=1).shape[1] == unit.max() + 1


def _paired(level: np.ndarray, nested: dict[str, np.ndarray]) -> bool:
    """Two conditions that every subject has: only the sum of their variances matters."""
    if level.max() > 1 or "subject" not in nested:
        return False
    subject = nested["subject"]
    return np.unique([subject, level], axis=1).shape[1] == 2 * (subject.max() + 1)
