"""Running every check on a study."""

from typing import Any

from .._core.numbers import counted
from ._conditions import check_conditions
from ._drift import check_drift, find_trends
from ._layout import read_layout
from ._measure import measure
from ._outliers import check_outliers, find_outliers
from ._result import Quality
from ._slides import check_slides
from ._stripes import check_stripes, find_stripes
from ._words import Words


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
    measures = measure(data, layout, values, features)
    trends = find_trends(layout, measures)
    stripes = find_stripes(layout, measures)
    outliers = find_outliers(layout, measures)
    words = Words()
    check_slides(layout, measures, words)
    check_conditions(layout, measures, words)
    check_drift(layout, measures, trends, words)
    check_stripes(layout, measures, stripes, words)
    check_outliers(layout, outliers, words)
    if measures.negatives:
        words.notes.append(f"Zeros include {counted(measures.negatives, 'negative value')}.")
    settings = {"formula": formula, "roi": roi, "subject": subject, "slide": slide}
    return Quality(layout, measures, features, trends, stripes, outliers, words, settings)
