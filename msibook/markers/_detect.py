"""Mapping taxa in an image of tissue from their markers."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._core.errors import InputError, check_alpha, check_count, check_fraction, check_positive
from .._core.frame import Frame, frame_of
from .._core.mz import parse_mz
from .._core.pixels import describe_pixels, split_pixels
from .._core.result import Result
from ._present import figures, sentences
from ._tissue.scores import marker_list, match_peaks, pixel_mask, score_taxa

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
        self, tables: tuple, obs: pd.DataFrame, frame: Frame, settings: dict[str, Any]
    ) -> None:
        self.table, self.matches, self.scores, self.positive = tables
        self._obs, self._frame, self.settings = obs, frame, settings

    def summary(self) -> str:
        """The matching, and the taxa with the most positive pixels, in words."""
        return " ".join(sentences.map_findings(self.table, self.settings["ppm"]))

    def methods(self) -> str:
        """Sentences for the methods section of a paper."""
        return sentences.map_methods(self.settings)

    def plot_taxon(self, taxon: str, *, where: Any = None, ax: Axes | None = None) -> Axes:
        """Map one taxon's score.

        Parameters
        ----------
        taxon : str
            Its name or, if two ranks share the name, its column of ``scores``.
        where : str or array of bool, optional
            The pixels to draw, or a true-or-false column; needed when sections share coordinates.
        """
        score, obs = self._score(taxon), self._obs
        shown = np.ones(len(obs), bool) if where is None else pixel_mask("where", where, obs)
        if obs[shown].duplicated(["x", "y"]).any():
            raise InputError.of("taxon_map.choose_section")
        return figures.draw_taxon(score[shown], self._frame[shown], ax)

    def plot_sections(self, taxon: str, *, by: Iterable[str] = ("sample",)) -> np.ndarray:
        """Map one taxon's score in every section, and return the axes.

        Parameters
        ----------
        taxon : str
            As in `plot_taxon`.
        by : list of str
            The columns that tell sections apart. Those that the image lacks are ignored.
        """
        score = self._score(taxon)
        keys = [name for name in ([by] if isinstance(by, str) else by) if name in self._obs]
        if self._obs.duplicated([*keys, "x", "y"]).any():
            raise InputError.of("taxon_map.name_sections")
        return figures.draw_sections(score, self._frame, self._obs, keys)

    def _score(self, taxon: str) -> pd.Series:
        columns = list(self.scores.columns)
        named = [c for c in columns if c == taxon or c.rpartition(" (")[0] == str(taxon)]
        if len(named) != 1:
            raise InputError.of("taxon_map.taxon", taxon=taxon, choices=named or columns)
        return self.scores[named[0]]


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
    sterile = None if control is None else pixel_mask("control", control, obs)
    matches = match_peaks(marker_list(markers), data, ppm)
    pixels = split_pixels(data, list(matches["peak"][matches["status"] == "matched"]))
    settings = {"ppm": ppm, "min_score": min_score, "min_markers": min_markers}
    if sterile is not None:
        settings |= {"control_pixels": int(sterile.sum()), "alpha": alpha}
    obs = pixels.obs[[name for name in pixels.obs if parse_mz(name) is None]].copy()
    return TaxonMap(score_taxa(pixels, matches, sterile, settings), obs, frame_of(data), settings)
