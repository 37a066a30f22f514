"""The call that checks a study, and its result."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from .._core.errors import InputError, check_choice
from .._core.findings import Finding
from .._core.result import Result, with_warnings
from ._checks.study import Checked, by_condition, by_roi, check_study
from ._present import plots
from ._study.layout import read_layout
from ._study.measure import measure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def check_quality(
    data: Any,
    formula: str | None = None,
    *,
    roi: str | None = "roi",
    subject: str | None = "subject",
    slide: str | None = None,
) -> Quality:
    """Look for faults of measurement and design that would mislead a test.

    The checks are for a condition that is confounded with a slide; overall signal, or zeros,
    that differ between conditions; drift along the acquisition order; stripes; and outlying ROIs.
    A fault is reported if it is both too large to ignore and too consistent to be chance. The
    intensities are judged as they are given, so what normalising has removed is not reported.

    Parameters
    ----------
    data : AnnData or DataFrame
        Pixels with ``x``, ``y`` and intensities (not logs), as for `msibook.fold_change`. They are
        read twice, in blocks, and never copied whole. The rows are taken to be in acquisition
        order if they step from one pixel to its neighbour, as the readers leave them.
    formula : str, optional
        Such as ``"~ tissue * sex"``. Each of its columns is compared by itself, and may vary
        within a ROI. A number with more than six values is cut at its median.
    roi : str or None
        The column of ROI labels. With None, or if there is no column ``roi``, each connected
        patch is a ROI; off a grid, each section is. Sections are told apart by their subject and
        slide, and by any column ``sample``, ``section``, ``file`` or ``z``.
    subject : str or None
        The column of subjects. With None, or if there is no column ``subject``, or only one
        subject, the ROIs are the replicates.
    slide : str, optional
        The column of slides or batches. By default, every column with a name such as ``slide``,
        ``batch``, ``plate``, ``run``, ``tma``, ``acquisition date`` or ``file``.

    Returns
    -------
    ~msibook.quality.Quality

    Examples
    --------
    >>> import msibook as mb
    >>> pixels = mb.convolution.simulate_study(fold_change=[1] * 30, seed=0)
    >>> mb.check_quality(pixels, "~ tissue").findings
    []
    >>> pixels.loc[pixels["tissue"] == "tumour", "500.0":] *= 2
    >>> print(*mb.check_quality(pixels, "~ tissue").findings)
    Overall signal differs by condition: the typical feature is 2.1 times as high in 'tumour' ...
    """
    layout, values, features = read_layout(data, formula, roi, subject, slide)
    settings = {"formula": formula, "roi": roi, "subject": subject, "slide": slide}
    return Quality(check_study(layout, measure(data, layout, values, features)), settings)


class Quality(Result):
    """What `check_quality` found.

    Attributes
    ----------
    findings : list of Finding
        One for each fault, saying what was seen and what to do. Empty if none was found.
    failed : list of str
        The check behind each finding: ``"slides"``, ``"signal"``, ``"zeros"``, ``"drift"``,
        ``"stripes"`` or ``"outliers"``.
    notes : list of Finding
        What could not be checked, and what is worth knowing but calls for no action.
    table : DataFrame
        A row for each ROI:

        - ``roi``; ``subject``, ``slide`` and ``condition`` if there are any; ``pixels``.
        - ``signal``: the mean over pixels of the sum of the features. ``raw_signal`` is the same
          before normalising, if msibook did that.
        - ``level``: the typical feature, as a ratio to its mean in the whole study.
        - ``zeros``: the share of the measured values that are 0.
        - ``drift``: the typical feature at the ROI's last pixel, as a ratio to its first.
        - ``stripes``: the number of rows and columns of pixels that are stripes.
        - ``distance``: of its spectrum from others of its condition, as a ratio to the usual one.
        - ``outlying``: whether it is unlike those others.
    conditions : DataFrame
        A row for each combination of conditions, or one for ``"all"``. It has ``condition``,
        ``rois``, ``subjects`` if there are any, and the columns of ``table`` from ``pixels`` on.
        ``signal`` and ``zeros`` are over the condition's pixels; ``level``, ``drift`` and
        ``distance`` are medians over its ROIs; ``stripes`` and ``outlying`` are counts.
    settings : dict
        The options of the call.
    """

    def __init__(self, checked: Checked, settings: dict[str, Any]) -> None:
        self._checked, self.settings = checked, settings
        self.table, self.conditions = by_roi(checked), by_condition(checked)
        self.findings = [one for one in checked.said if _check_of(one) != "note"]
        self.notes = [one for one in checked.said if _check_of(one) == "note"]
        self.failed = [_check_of(one) for one in self.findings]

    def summary(self) -> str:
        """The findings and the notes."""
        count = len(self.findings)
        size = Finding(
            "quality.summary",
            pixels=len(self._checked.layout.part),
            rois=len(self.table),
            features=len(self._checked.measures.features),
            outcome=Finding("quality.warned" if count else "quality.clean", count=count),
        )
        return with_warnings([size], self.findings, self.notes)

    def plot_signal(self, *, ax: Axes | None = None) -> Axes:
        """Each ROI's total signal, by condition. Lines join a subject; rings mark outliers."""
        return plots.signal(self._checked, ax)

    def plot_zeros(self, *, ax: Axes | None = None) -> Axes:
        """Each ROI's share of zeros, drawn like `plot_signal`."""
        return plots.zeros(self._checked, ax)

    def plot_drift(self, *, ax: Axes | None = None) -> Axes:
        """The signal along the acquisition order: a line for each ROI, coloured by condition."""
        return plots.drift(self._checked, ax)

    def plot_stripes(self, *, ax: Axes | None = None) -> Axes:
        """Map the signal of the ROI with most stripes, or else of the largest, and mark them."""
        return plots.stripes(self._checked, ax)

    def plot_spectrum(self, *, ax: Axes | None = None) -> Axes:
        """The mean spectrum, with a dot at each condition's mean."""
        return plots.spectrum(self._checked, ax)

    def plot_pca(self, *, by: str = "condition", ax: Axes | None = None) -> Axes:
        """Principal components of the ROIs' log mean spectra, each less its overall level.

        ``by`` is ``"condition"`` or ``"slide"``. A ROI with several conditions has a dot for each.
        """
        check_choice("by", by, ("condition", "slide"))
        if by == "slide" and not self._checked.layout.slides:
            raise InputError.of("quality_input.no_slides")
        return plots.components(self._checked, ax, by_slide=by == "slide")

    def plot(self) -> Figure:
        """Draw all the plots that apply in one figure, 8.5 inches wide."""
        return plots.overview(self._checked)


def _check_of(finding: Finding) -> str:
    """Each check has its own section of words.toml."""
    return finding.kind.partition(".")[0].removeprefix("quality_")
