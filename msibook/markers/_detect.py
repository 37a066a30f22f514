"""Mapping taxa in an image of tissue from their markers."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._core.errors import (
    InputError,
    InputWarning,
    check_alpha,
    check_count,
    check_fraction,
    check_positive,
)
from .._core.frame import Frame, frame_of
from .._core.mz import parse_mz
from .._core.numbers import listing
from .._core.pixels import describe_pixels, in_any_case, split_pixels
from .._core.result import Result
from .._draw.labels import plain
from .._draw.maps import draw_map
from .._draw.panels import Panels, find_sections, new_figure
from ._matching import marker_list, match_peaks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SCORE = "share of markers detected"


class TaxonMap(Result):
    """What `detect_taxa` found.

    Attributes
    ----------
    table : DataFrame
        One row a taxon.

        - ``rank``, ``taxon``, ``n_markers``: the taxon and the markers looked for.
        - ``n_matched``: those that have a peak of their own in the image.
        - ``n_pixels``: positive pixels; missing if too few markers matched to tell.
        - ``expected``: the positive pixels there would be if each marker were detected as often,
          but independently of the others. A guide to coincidence, not a test.
        - ``supporting``: the markers detected in at least half of the positive pixels.
    matches : DataFrame
        One row a marker: ``feature``, ``rank``, ``taxon``, ``mz``; the image's ``peak``;
        ``error_ppm`` (to the nearest peak, however far); ``status``; the peak's ``threshold``; and
        ``support``, the share of the taxon's positive pixels in which it is detected. Only a
        ``status`` of ``"matched"`` is used. The others are ``"no peak"``, ``"ambiguous"`` (another
        taxon's marker matches the same peak), ``"duplicate"`` (a closer marker of the same taxon
        does) and ``"no values"`` (the peak is missing throughout the background).
    scores, positive : DataFrame
        Each pixel's score and call, with one column, such as ``"Veillonella (Genus)"``, for each
        taxon that has a matched marker. The rows are those of the image.
    settings : dict
        The options used.
    """

    def __init__(
        self,
        table: pd.DataFrame,
        matches: pd.DataFrame,
        scores: pd.DataFrame,
        positive: pd.DataFrame,
        obs: pd.DataFrame,
        settings: dict[str, Any],
        frame: Frame | None = None,
    ) -> None:
        self.table, self.matches, self.scores, self.positive = table, matches, scores, positive
        self.settings, self._obs = settings, obs
        self._frame = frame_of(obs) if frame is None else frame

    def summary(self) -> str:
        """The matching, and the taxa with the most positive pixels, in words."""
        text = (
            f"{self.table['n_matched'].sum():,} of {len(self.matches):,} markers have a peak of "
            f"their own within {self.settings['ppm']:g} ppm."
        )
        judged = self.table.dropna(subset="n_pixels")
        seen = judged[judged["n_pixels"] > 0].sort_values(
            "n_pixels", ascending=False, kind="stable"
        )
        found = [
            f"{row.n_pixels:,} ({row.expected:.1f}) for {row.taxon}"
            for row in seen.head(8).itertuples()
        ]
        if found:
            more = f", and {len(seen) - 8} more taxa" if len(seen) > 8 else ""
            text += f" Positive pixels (and those expected by chance): {', '.join(found)}{more}."
        elif len(judged):
            text += " No pixel is positive for any taxon."
        if unjudged := len(self.table) - len(judged):
            text += f" Taxa with too few matched markers to judge: {unjudged}."
        return text

    def methods(self) -> str:
        """Sentences for the methods section of a paper."""
        settings = self.settings
        threshold = "the upper quartile of all pixels plus three interquartile ranges"
        if "control_pixels" in settings:
            threshold = (
                f"the level that at most {100 * settings['alpha']:g}% of "
                f"{settings['control_pixels']:,} control pixels exceeded"
            )
        return (
            f"Markers were matched to peaks in tissue within {settings['ppm']:g} ppm, and counted "
            f"as detected above {threshold}. A pixel was positive for a taxon if at least "
            f"{settings['min_markers']} of its matched markers, and {settings['min_score']:.0%} of "
            "them, were detected."
        )

    def plot_taxon(self, taxon: str, *, where: Any = None, ax: Axes | None = None) -> Axes:
        """Map one taxon's score.

        Parameters
        ----------
        taxon : str
            Its name or, if two ranks share the name, its column of ``scores``.
        where : str or array of bool, optional
            The pixels to draw, or a true-or-false column; needed when sections share coordinates.
        """
        column = self._column(taxon)
        shown = np.ones(len(self._obs), bool) if where is None else _mask("where", where, self._obs)
        obs = self._obs[shown]
        if obs.duplicated(["x", "y"]).any():
            raise InputError("Some pixels share coordinates. Choose one section with where=.")
        score, frame = self.scores[column].to_numpy()[shown], self._frame[shown]
        ax = draw_map(obs["x"], obs["y"], score, label=_SCORE, ax=ax, frame=frame, vmin=0, vmax=1)
        ax.set_title(plain(column))
        return ax

    def plot_sections(self, taxon: str, *, by: Iterable[str] = ("sample",)) -> np.ndarray:
        """Map one taxon's score in every section, and return the axes.

        Parameters
        ----------
        taxon : str
            As in `plot_taxon`.
        by : list of str
            The columns that tell sections apart. Those that the image lacks are ignored.
        """
        column = self._column(taxon)
        keys = [name for name in ([by] if isinstance(by, str) else by) if name in self._obs]
        if self._obs.duplicated([*keys, "x", "y"]).any():
            raise InputError("Some pixels share coordinates. Name the column of sections in by=.")
        panels = Panels(self._frame, find_sections(self._obs, keys))
        figure = new_figure(panels.width, panels.height, column)
        return panels.draw(self.scores[column].to_numpy(), _SCORE, figure, limits=(0, 1))

    def _column(self, taxon: str) -> str:
        columns = list(self.scores.columns)
        named = [c for c in columns if c == taxon or c.rpartition(" (")[0] == str(taxon)]
        if len(named) != 1:
            raise InputError(
                f"{taxon!r} does not name one taxon with a matched marker. "
                f"Choose from {listing(named or columns)}."
            )
        return named[0]


def detect_taxa(
    data: Any,
    markers: Any,
    *,
    ppm: float = 10,
    control: Any = None,
    alpha: float = 0.01,
    min_score: float = 0.5,
    min_markers: int = 2,
) -> TaxonMap:
    r"""Match markers to an image's peaks, and score every taxon in every pixel.

    Intensities in tissue are not on the scale of cultured isolates, so each peak :math:`j` gets a
    threshold :math:`T_j` from the image itself. With :math:`M` the taxon's matched markers that
    have a value in pixel :math:`i`, and :math:`y_{ij}` their intensities, the score is

    .. math:: S_i = \frac{1}{|M|} \sum_{j \in M} \mathbf{1}(y_{ij} > T_j).

    This rule is msibook's own, and has been tested on simulated images only.

    Parameters
    ----------
    data : AnnData or DataFrame
        Pixels with ``x`` and ``y``, and features named by m/z.
    markers : TaxonMarkers or DataFrame
        ``feature`` (an m/z), ``rank`` and ``taxon`` of the markers.
    ppm : float
        The greatest distance from a marker to its peak, in parts per million.
    control : str or array of bool, optional
        Pixels known to be free of bacteria, or a true-or-false column that says so. Without them,
        the threshold is the upper quartile of all pixels plus three interquartile ranges, which
        misses a taxon that covers more than about a quarter of the image.
    alpha : float
        With ``control``, the threshold is exceeded by at most this share of the control pixels.
    min_score, min_markers : float, int
        A pixel is positive when its score and its number of detected markers reach both.

    Returns
    -------
    TaxonMap

    Examples
    --------
    >>> from msibook.markers import simulate_infection, simulate_isolates
    >>> truth = simulate_isolates(seed=0)[2]
    >>> image = simulate_infection(truth, {"abscess": ["Genus 1.2"]}, seed=0)
    >>> detect_taxa(image, truth).table.query("n_pixels > 20")["taxon"].tolist()
    ['Genus 1.2']
    """
    check_positive("ppm", ppm)
    check_alpha(alpha)
    check_fraction("min_score", min_score)
    check_count("min_markers", min_markers)
    obs = describe_pixels(data)
    sterile = None if control is None else _mask("control", control, obs)
    matches = match_peaks(marker_list(markers), data, ppm)
    used = np.flatnonzero(matches["status"] == "matched")
    if not len(used):
        closest = matches.loc[matches["error_ppm"].abs().idxmin()]
        raise InputError(
            f"No marker has a peak of its own within {ppm:g} ppm. The closest, "
            f"{closest['feature']}, is {closest['error_ppm']:.1f} ppm from a peak "
            f"({closest['status']}). Check the calibration, the polarity and ppm=."
        )
    pixels = split_pixels(data, list(matches["peak"].iloc[used]))
    values = pixels.values.astype(float)
    if np.isinf(values).any():
        row, peak = np.argwhere(np.isinf(values))[0]
        raise InputError(
            f"Peak {pixels.features[peak]!r} is infinite in row {obs.index[row]}. "
            "Give intensities, not their logs."
        )
    thresholds = _thresholds(values, sterile, alpha)
    matches = matches.assign(threshold=np.nan, support=np.nan)
    matches.loc[used, "threshold"] = thresholds
    matches.loc[used[np.isnan(thresholds)], "status"] = "no values"

    rows, scores, positive = [], {}, {}
    for (rank, taxon), own in matches.groupby(["rank", "taxon"], sort=False, observed=True):
        matched = own.index[own["status"] == "matched"]
        row = {"rank": rank, "taxon": taxon, "n_markers": len(own), "n_matched": len(matched)}
        row |= {"n_pixels": None, "expected": np.nan, "supporting": ""}
        rows.append(row)
        if not len(matched):
            continue
        columns = np.searchsorted(used, matched)
        detected = values[:, columns] > thresholds[columns]
        count, measured = detected.sum(axis=1), (~np.isnan(values[:, columns])).sum(axis=1)
        label = f"{taxon} ({rank})"
        scores[label] = count / np.where(measured > 0, measured, np.nan)
        called = positive[label] = (scores[label] >= min_score) & (count >= min_markers)
        if len(matched) >= min_markers:
            row["n_pixels"] = called.sum()
            row["expected"] = _coincidences(detected[measured > 0], min_score, min_markers)
        if called.any():
            support = detected[called].mean(axis=0)
            matches.loc[matched, "support"] = support
            row["supporting"] = ", ".join(map(str, own.loc[matched[support >= 0.5], "feature"]))

    settings = {"ppm": ppm, "min_score": min_score, "min_markers": min_markers}
    if sterile is not None:
        settings |= {"control_pixels": int(sterile.sum()), "alpha": alpha}
    return TaxonMap(
        pd.DataFrame(rows).astype({"n_pixels": "Int64"}),
        matches,
        pd.DataFrame(scores, index=obs.index),
        pd.DataFrame(positive, index=obs.index),
        pixels.obs[[name for name in pixels.obs if parse_mz(name) is None]].copy(),
        settings,
        frame_of(data),
    )


def _mask(name: str, chosen: Any, obs: pd.DataFrame) -> np.ndarray:
    if isinstance(chosen, str):
        if (column := in_any_case(obs.columns, chosen)) is None:
            raise InputError(f"{name} is {chosen!r}, which is not a true-or-false column.")
        chosen = obs[column]
    mask = np.asarray(chosen)
    if mask.dtype != bool or mask.shape != (len(obs),):
        raise InputError(f"{name} must be True or False for each of the {len(obs):,} pixels.")
    if isinstance(chosen, pd.Series) and not chosen.index.equals(obs.index):
        raise InputError(f"The rows of {name} are not those of the image. Give it the same index.")
    if not mask.any():
        raise InputError(f"{name} selects no pixel.")
    return mask


def _thresholds(values: np.ndarray, sterile: np.ndarray | None, alpha: float) -> np.ndarray:
    if sterile is not None and (sterile.sum() + 1) * alpha < 1:
        warnings.warn(
            f"{sterile.sum()} control pixels are too few for alpha = {alpha:g}, so their highest "
            "value is the threshold, and other pixels will pass it more often than alpha.",
            InputWarning,
            stacklevel=3,
        )
    background = values if sterile is None else values[sterile]
    thresholds = np.full(values.shape[1], np.nan)
    some = ~np.isnan(background).all(axis=0)
    if some.any() and sterile is None:
        lower, upper = np.nanquantile(background[:, some], [0.25, 0.75], axis=0)
        thresholds[some] = upper + 3 * (upper - lower)
    elif some.any():
        thresholds[some] = np.nanquantile(background[:, some], 1 - alpha, axis=0, method="higher")
    return thresholds


def _coincidences(detected: np.ndarray, min_score: float, min_markers: int) -> float:
    """Positive pixels expected from independent markers, by the distribution of their count."""
    chance = np.ones(1)
    for rate in detected.mean(axis=0):
        chance = np.convolve(chance, [1 - rate, rate])
    count = np.arange(len(chance))
    enough = (count / detected.shape[1] >= min_score) & (count >= min_markers)
    return float(len(detected) * chance[enough].sum())
