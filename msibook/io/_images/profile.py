"""Telling a profile spectrum from a list of peaks, and summing one in narrow windows."""

import numpy as np

_LEAST_POINTS = 20
_EVEN = 0.1  # two steps in a row are alike if they differ by less than this share
# Of the steps, in a file that claims to be a profile. Its zeros may have been cut out, and by
# chance one step in twenty is like the last in a list of peaks.
_LEAST_EVEN_SHARE = 0.25
_ISOTOPE_STEP, _RESOLVED_BELOW = (0.95, 1.05), 5000  # peptides' peaks are evenly spaced too
_COARSE_PPM, _COARSE_STEP = 300, 0.2  # few profiles have points further apart than both
_SMOOTH = 0.5  # the correlation of neighbouring points in such a profile

FEW_POINTS = 8  # with fewer in a window, one more or less changes its sum by over an eighth


def even_steps(mz: np.ndarray) -> np.ndarray:
    """For each step but the first, whether it is like the one before."""
    steps = np.diff(mz)
    return np.abs(np.diff(steps)) < _EVEN * steps[1:]


def is_profile(mz: np.ndarray, intensity: np.ndarray, declared: bool) -> bool:
    """From the data, since a program that picks peaks may leave 'profile' in the header."""
    if len(mz) < _LEAST_POINTS:
        return False
    even = even_steps(mz)
    if even.mean() < (_LEAST_EVEN_SHARE if declared else 0.5):
        return False
    step, middle = np.median(np.diff(mz)[1:][even]), np.median(mz)
    if _ISOTOPE_STEP[0] < step < _ISOTOPE_STEP[1] and middle < _RESOLVED_BELOW:
        return False
    if step < max(_COARSE_STEP, _COARSE_PPM * 1e-6 * middle):
        return True
    with np.errstate(all="ignore"):
        return bool(np.corrcoef(intensity[1:], intensity[:-1])[0, 1] > _SMOOTH)


def steps_at(mz: np.ndarray, masses: np.ndarray) -> np.ndarray:
    """The distance between a profile's points near each m/z. Gaps where zeros were cut are not."""
    even = even_steps(mz)
    places = mz[2:][even]
    return masses * np.interp(masses, places, np.diff(mz)[1:][even] / places)


def shared_sums(
    mz: np.ndarray, intensity: np.ndarray, masses: np.ndarray, half: np.ndarray, step: np.ndarray
) -> np.ndarray:
    """Sums over windows of at most `FEW_POINTS`, whichever way the points fall in them.

    A point stands for one step of the axis, and counts by the share of that step that lies in the
    window. A window of one step thus gives the profile's height, interpolated linearly.
    ``intensity`` has a zero past its last point.
    """
    first = mz.searchsorted(masses - half - step / 2)
    near = np.minimum(first[:, None] + np.arange(FEW_POINTS + 2), len(mz))
    distance = np.abs(np.append(mz, np.inf)[near] - masses[:, None])
    share = np.clip((half[:, None] - distance) / step[:, None] + 0.5, 0, 1)
    return np.sum(share * intensity[near], axis=1, where=share > 0)
