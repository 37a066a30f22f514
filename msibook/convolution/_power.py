"""The power of a planned comparison of two conditions."""

import numpy as np
import scipy  # which loads a part, such as stats, only when it is used

from .._core.errors import InputError, check_alpha, check_count, check_positive


def power(
    fold_change: float,
    *,
    subjects: int,
    roi_sd: float,
    pixel_sd: float = 0.0,
    pixels: int = 100,
    correlation_area: float = 1.0,
    rois: int = 1,
    paired: bool = True,
    subject_sd: float = 0.0,
    response_sd: float = 0.0,
    prior_df: float = 0.0,
    alpha: float = 0.05,
) -> float:
    r"""The chance that a two-sided test at level ``alpha`` finds a fold change.

    One subject's mean log intensity in one condition has variance

    .. math:: V = \text{response\_sd}^2
        + (\text{roi\_sd}^2 + \text{pixel\_sd}^2 / n_\text{eff}) / \text{rois},

    with :math:`n_\text{eff}` = ``pixels / correlation_area``, at least 1. An unpaired study adds
    ``subject_sd**2``. The estimate has variance :math:`2V` / ``subjects``, and the power is that
    of a t-test on subjects, which the hierarchical model matches in a balanced design.

    Parameters
    ----------
    fold_change : float
        The true ratio.
    subjects : int
        The number of pairs, or of subjects in each group.
    roi_sd, pixel_sd, subject_sd : float
        The sds of log intensity between ROIs, between a ROI's pixels and between subjects.
        A pilot's posterior ``roi_sd`` already holds the average of the ROI's pattern. With it,
        give the noise alone as ``pixel_sd``, and leave ``correlation_area`` at 1.
    response_sd : float
        The sd of the subject-by-condition interaction, a random effect that a subject's ROIs of
        one condition share. A pilot with one ROI of each cannot tell it from ``roi_sd``.
    pixels, rois : int
        Pixels in a ROI, and ROIs of each condition in a subject.
    correlation_area : float
        How many pixels are worth one independent pixel.
    prior_df : float
        Degrees of freedom borrowed from other features: see ``FoldChange.priors``.
    alpha : float
        With many features, use the p-value cut-off that the false discovery rate will imply.

    Examples
    --------
    >>> round(power(2, subjects=5, roi_sd=0.3), 2)
    0.78
    """
    check_positive("fold_change", fold_change)
    check_positive("correlation_area", correlation_area)
    check_alpha(alpha)
    check_count("subjects", subjects, 2)
    check_count("pixels", pixels)
    check_count("rois", rois)
    if not all(0 <= v < np.inf for v in (roi_sd, pixel_sd, subject_sd, response_sd, prior_df)):
        raise InputError.of("power.negative")
    variance = (roi_sd**2 + pixel_sd**2 / max(pixels / correlation_area, 1)) / rois
    variance += response_sd**2 + (0 if paired else subject_sd**2)
    if variance == 0:
        raise InputError.of("power.no_variation")
    df = (subjects - 1) * (1 if paired else 2) + prior_df
    shift = np.log(fold_change) ** 2 * subjects / (2 * variance)
    # The square of t is F, whose non-central form stays accurate far in the tails.
    return float(scipy.stats.ncf.sf(scipy.stats.f.isf(alpha, 1, df), 1, df, max(shift, 1e-12)))
