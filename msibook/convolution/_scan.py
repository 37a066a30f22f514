"""Fold changes for every feature of a study, and opening a saved result."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from .._core.errors import InputError
from .._core.findings import Finding
from .._core.formula import parse_formula
from .._core.pixels import describe_pixels
from .._core.threads import one_blas_thread
from ._design.experiment import read_data
from ._result import FoldChange
from ._run.arguments import check_options
from ._run.steps import Steps
from ._run.workers import Workers
from ._store.older import open_checkpoint, read_again
from ._store.result import read_result


def fold_change(
    data: Any,
    formula: str,
    *,
    roi: str | None = "roi",
    subject: str | None = "subject",
    features: Any = None,
    reference: Any = None,
    layer: str | None = None,
    variant: str = "hierarchical",
    zeros: str | None = None,
    engine: str = "fast",
    adjust: str | None = None,
    slide: str | None = None,
    sites: Any = None,
    kernel_sd: float | None = None,
    process_by: str | None = None,
    variances: str | tuple[str, str] = "roi",
    moderate: bool = True,
    exact: bool = False,
    draws: int = 500,
    seed: int | None = None,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: str | os.PathLike | None = None,
) -> FoldChange:
    r"""Estimate how much each feature differs between conditions, by process convolution.

    A fold change is a ratio of mean intensities. For pixel :math:`k` of ROI :math:`j` of subject
    :math:`i`,

    .. math:: \log y_{ijk} = \mu_{ij} + \sum_m K_{km} u_{jm} + e_{ijk},

    where the sum is a smooth spatial process and :math:`e` is noise. A ROI's value is its mean
    intensity, with each zero counted as what this fitted surface says that it hides, up to the
    detection limit. So a bright patch counts as it would in an extract of the tissue. The logs of
    those values are compared in a mixed model, whose coefficients are the log fold changes.
    It has the variation that the design has: between subjects, between slides and
    between ROIs, with a variance for each condition, and a random slope for a numeric covariate
    that varies within subjects. If subjects give several ROIs of one condition, those share the
    subject-by-condition interaction, whose sd is ``response_sd``.

    Parameters
    ----------
    data : AnnData or DataFrame
        Pixels with ``x``, ``y``, covariates and intensities or counts, normalised or not. 0 is no
        signal. NaN is not measured, unless the data have blanks in place of zeros. Pixels with no
        signal in any feature are left out and counted. The ``log1p`` that an AnnData declares in
        ``uns`` is undone, and other values that are plainly logarithms are refused. Intensities
        are read in blocks, and never copied whole.
    formula : str
        Such as ``"~ tissue"`` or ``"~ tissue * sex + age"``. Covariates may vary between
        subjects, ROIs or pixels. Write ``C(dose)`` to treat numbers as levels.
    roi : str or None
        The column of ROI labels, which may repeat between subjects. With None, each connected
        patch of pixels is a ROI.
    subject : str or None
        The column of subjects. With None, every ROI is its own.
    features : list, optional
        Names or m/z values; all features by default. The others still help to find each pixel's
        detection limit.
    reference : str or dict, optional
        The level with which the others are compared, such as ``"control"``, or one for each of
        several columns, as in ``{"tissue": "stroma", "dose": 0}``. Such a column is a factor even
        if it holds numbers. By default a factor's first level, in sorted or categorical order.
    layer : str, optional
        The layer of an AnnData that holds the intensities. By default ``X``.
    variant : {"hierarchical", "published"}
        The published model compares geometric means and has no random effect for the ROI. It
        gives many false positives on real tissue.
    zeros : {"learned", "censored", "two-part"}, optional
        Learned, the default, needs no choice: a zero may be a signal below a detection limit that
        differs by feature and run, a value that went unrecorded, a part of a ROI that lacks the
        feature, or a count of 0. What it adds to a mean is bounded by the limit, and the summary
        says how zeros were read. Censored, the default with ``variant="published"``: a zero is an
        intensity below the feature's smallest positive value. Two-part: a zero is a true zero.
    engine : {"fast", "pymc"}
        PyMC defines the model and samples it, a feature at a time. The fast engine approximates
        the default model for all features together, with no sampling. The published variant,
        ``exact=True`` and shared ``variances`` always go through PyMC.
    adjust : {"median", "factors"}, optional
        Remove from each ROI what many features share, which changes the question. With
        ``"median"`` it is whether a feature changes more than the median feature does. With
        ``"factors"`` it is whether a feature changes more than the patterns within ROIs predict
        from the others; a real change that follows those patterns is removed too. Both assume
        that most features do not change, and learn from the features in the data (5 or 20 at
        least), whichever are in ``features``.
    slide : str, optional
        The column of slides or runs, each with a random effect and its own detection limit. By
        default a column named ``slide``, in any letter case, except in the published variant.
    sites : str or array, optional
        A structure's name (see `~msibook.convolution.support_sites`), ``"none"``, or x and y of
        sites in the pixels' coordinates. By default chosen for each feature.
    kernel_sd : float, optional
        In pixels. By default from each feature's variogram.
    process_by : str, optional
        A column whose classes each have their own process: range, sites and sd.
    variances : {"roi", "subject", "overall"}, or a pair of them
        Who shares an error sd and who shares a process sd. Other than ``"roi"``, needs the joint
        model of all pixels.
    moderate : bool
        With 20 or more features, learn from them all the priors for the variances between ROIs
        and for the steepness of the detection curves. Hierarchical variant only.
    exact : bool
        Sample the joint model of all pixels, in whole ROIs with as many sites as the variogram
        asks for. By default the hierarchical variant fits each ROI first, with at most 200 sites,
        and the published variant cuts wide ROIs into tiles.
    draws : int
        Kept in each of two chains. The default model's estimates do not depend on them.
    seed : int, optional
        With a seed, the result is the same for any workers.
    workers : int, optional
        Cores to use. By default as many as the analysis can gain from.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Run the blocks of features there instead.
    checkpoint : path, optional
        A folder in which each finished block is saved. Repeat the call to resume.

    Returns
    -------
    ~msibook.convolution.FoldChange

    Examples
    --------
    >>> import msibook as mb
    >>> pixels = mb.convolution.simulate_study(fold_change=2, seed=1)
    >>> row = mb.fold_change(pixels, "~ tissue", seed=1).table.iloc[0]
    >>> row["term"], bool(row["lower"] < 0.693 < row["upper"])
    ('tissue[T.tumour]', True)
    """
    pool, store, read = Workers(executor, workers), None, read_data
    if checkpoint is not None:
        store = open_checkpoint(checkpoint)
        read = store.read_data
        seed = store.seed if seed is None else seed
        zeros = store.zeros if zeros is None else zeros
    options = check_options(
        formula=formula, roi=roi, subject=subject, variant=variant, zeros=zeros, engine=engine,
        sites=sites, kernel_sd=kernel_sd, variances=variances, process_by=process_by, slide=slide,
        moderate=moderate, exact=exact, draws=draws, seed=seed, adjust=adjust, reference=reference,
        layer=layer,
    )  # fmt: skip
    with one_blas_thread():
        experiment, references = read(data, features, options)
        return FoldChange(Steps(experiment, store, pool).scan(references), experiment)


def load_fold_change(
    path: str | os.PathLike, *, data: Any = None, formula: str | None = None
) -> FoldChange:
    """Open a result written by `FoldChange.save`.

    The file does not hold the pixels. To use `FoldChange.fit`, pass the same ``data`` again.
    A result from an earlier msibook keeps its numbers, and ``settings["ratio"]`` says whether they
    are ratios of "means" or of "geometric means".

    A formula can hold Python code, so the stored one is evaluated only if it keeps to columns,
    operators and the usual transforms. If it does not, read ``settings["formula"]``, and if you
    trust it, write it out as ``formula``.
    """
    scan, version = read_result(Path(path).expanduser())
    options, labels = scan.options, scan.labels
    if formula is not None and formula != options.formula:
        raise InputError.of(
            "stored.other_formula", path=path, stored=options.formula, given=formula
        )
    if data is None:
        return FoldChange(scan, Finding("stored.needs_pixels"))
    if formula is None and not _is_plain(options.formula, describe_pixels(data).columns):
        return FoldChange(scan, Finding("stored.unsafe_formula", path=path, stored=options.formula))
    _, experiment = read_again(data, labels.features, options, labels.digest, version)
    if experiment.digest != labels.digest:
        raise InputError.of("stored.other_data", path=path)
    design = scan.design or experiment.study.design
    return FoldChange(replace(scan, design=design, levels=design.coding.levels), experiment)


def _is_plain(formula: str, columns: pd.Index) -> bool:
    try:
        return parse_formula(formula, columns).is_plain()
    except InputError:
        return False
