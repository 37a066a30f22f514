"""From a list of files to pixels that a method can take."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from ..._core.errors import InputError, check_choice
from ..._core.findings import Finding
from ..._core.frame import section_columns, stored_outlines
from ..._core.logs import UNLOGGED
from ..._core.pixels import RAW_SUM, in_any_case, summed
from .._images.reading import ImageReading
from .._regions.annotate import add_labels, only, report
from .._regions.placement import Placement, describe_fits
from .._regions.stored import BACKDROP, whole_image
from .._tables.header import describe_source
from .._tables.names import as_list, as_paths, choose
from . import intensities
from .covariates import Covariates, out_of_features, require, set_reference
from .given import load_files
from .study import OUTSIDE

History = list[Finding]  # what was done; each step adds its own sentence


def read_pixels(
    files: Any,
    *,
    spots: str | os.PathLike | None = None,
    annotations: str | os.PathLike | None = None,
    outline_scale: Any = None,
    outline_offset: Any = None,
    landmarks: Any = None,
    mz: Any = None,
    ppm: float = 10,
    z: int | str | None = None,
    polarity: str | None = None,
    ms_level: int | None = None,
    sheet: Any = None,
    header_line: Any = None,
    id_column: Any = None,
    name_column: Any = None,
    decimal: str | None = None,
    keep_case: bool = False,
    named_features: bool = False,
    ignore_uuid: bool = False,
    mask: bool = False,
    normalise: str | None = None,
    features: Any = None,
    formula: str | None = None,
    columns: Iterable[str | None] = (),
    drop_unlabelled: bool = False,
    reference: Mapping[str, Any] | str | None = None,
    layer: str | None = None,
) -> AnnData:
    """Read images, then mask, normalise, label and select, in that order.

    Parameters
    ----------
    files : path or list of paths
        One image, both files of a SCiLS pair, several images (each becomes a ``sample``), or a
        sample sheet: a table with a column ``file`` and no coordinates.
    spots, ppm, z, polarity, ms_level, decimal, keep_case, named_features, ignore_uuid
        As in `msibook.read_image`.
    sheet, header_line, id_column, name_column
        As in `msibook.read_image` or `msibook.read_study`. One setting is for ``files``; for any
        other file, give a dict by its name, such as ``sheet={"labels.xlsx": "Regions"}``.
    mz : list of float or path, optional
        The m/z values to extract, a table with a column ``mz``, a feature list from SCiLS, or a
        file with a value a line.
    annotations : path, optional
        A table or outlines for `msibook.io.annotate`. Pixels that it does not cover are left out,
        as are those outside the outlines that a sample sheet names.
    outline_scale, outline_offset, landmarks
        As in `msibook.io.annotate`. Without ``annotations``, they place the outlines of those
        rows of a sample sheet that do not say otherwise.
    mask : bool
        Leave out the background that `msibook.io.tissue_mask` finds.
    normalise : {"tic", "rms", "median"}, optional
        As in `msibook.io.normalise`.
    features : list, optional
        Those to keep: names, m/z values, ranges ``"first:last"`` or patterns such as ``"PC*"``.
    formula : str, optional
        The analysis's formula. Its columns must exist, in any letter case, and are never features.
    columns : list of str
        Other columns that the analysis will use, treated likewise.
    drop_unlabelled : bool
        Leave out the pixels in which one of those columns is blank, instead of refusing them.
    reference : dict or str, optional
        For a column, the level with which the others are compared; or just a level of the formula.
    layer : str, optional
        As in `msibook.read_image`.

    Returns
    -------
    AnnData
        ``uns["history"]`` says in words what was done, after ``uns["read"]``: the sheet, header
        line and columns that were used. ``uns["joins"]`` says which columns matched the files.
        ``uns["columns"]`` lists the columns of ``formula`` and ``columns``.

    Examples
    --------
    >>> import tempfile
    >>> from msibook.workflow import write_example
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     data = read_pixels(write_example("colocalize", folder), features="A*", normalise="rms")
    >>> list(data.var_names)
    ['A1', 'A2', 'A3']
    >>> data.uns["history"].removeprefix(data.uns["read"]).strip()
    'Each pixel was normalised by its root mean square intensity.'
    """
    if normalise is not None:
        check_choice("normalise", normalise, intensities.METHODS)
    covariates = Covariates(formula, [name for name in columns if name is not None])
    placement = Placement(outline_scale, outline_offset, landmarks)
    used = tuple(map(str, covariates.names()))
    reading = ImageReading.among(locals(), covariates=used)

    data = load_files(as_paths(files), reading, placement if annotations is None else Placement())
    data = out_of_features(data, covariates)
    data.uns.setdefault("joins", "")
    data.uns.setdefault("read", "")
    history = _as_read(data, reading)
    if annotations is not None or stored_outlines(data) is not None:
        data.uns[BACKDROP] = whole_image(data)
    if mask:
        data = _mask(data, history, covariates.others)
    if normalise is not None:
        data = _normalise(data, history, normalise)
    if OUTSIDE in data.obsm:
        data = _keep(data, history, ~data.obsm.pop(OUTSIDE)[:, 0], "history.not_annotated")
    if annotations is not None:
        data = _annotate(data, history, annotations, reading.aside(), placement)
    data.uns["columns"] = require(data, covariates)
    data = _labelled(data, history, data.uns["columns"], drop=drop_unlabelled)
    if features is not None:
        data = data[:, choose_features(data, features)].copy()
    if reference is not None:
        set_reference(data, reference, covariates)
    steps = history or [Finding("history.as_supplied")]
    data.uns["history"] = " ".join([data.uns["read"], *steps]).strip()
    return data


def choose_features(data: AnnData, features: Any) -> list[str]:
    """The names that ``features`` means, as in `read_pixels`; None means all.

    Give these to `msibook.fold_change` with all the data, so that the other features still help
    to find each pixel's detection limit.
    """
    if features is None:
        return list(data.var_names)
    listed = data.var["name"].astype(str) if "name" in data.var else pd.Series()
    wanted = [own for f in as_list(features) for own in list(listed.index[listed == f]) or [f]]
    return list(choose(data.var_names, wanted, "features"))


def _as_read(data: AnnData, reading: ImageReading) -> History:
    history = []
    if reading.layer is not None:
        history.append(Finding("history.layer", layer=reading.layer))
    if UNLOGGED in data.uns:
        history.append(Finding("history.unlogged"))
    if reading.polarity is not None:
        history.append(Finding("history.polarity", polarity=reading.polarity))
    if "ms_level" in data.uns:
        history.append(Finding("history.level", level=data.uns["ms_level"]))
    if reading.mz is not None and "ppm" in data.var:
        history.append(Finding("history.own_windows"))
    elif "ppm" in data.uns and (reading.mz is not None or intensities.tic_column(data.obs)):
        history.append(Finding("history.windows", ppm=data.uns["ppm"]))
    return history


def _keep(data: AnnData, history: History, kept: np.ndarray, why: str) -> AnnData:
    """Leave out the other pixels. ``why`` is the kind of the sentence that counts them."""
    if kept.all():
        return data
    history.append(Finding(why, count=(~kept).sum(), of=len(kept)))
    return only(data, kept, data.obs.columns)


def _mask(data: AnnData, history: History, columns: list[Any]) -> AnnData:
    """Where coordinates repeat, the sections are the first of ``columns`` to tell them apart."""
    obs, sample = data.obs, None
    if section_columns(obs).assign(x=obs["x"], y=obs["y"]).duplicated().any():
        named = filter(None, (in_any_case(obs.columns, name) for name in columns))
        sample = next((name for name in named if not obs.duplicated([name, "x", "y"]).any()), None)
    on_tissue = intensities.tissue_mask(data, sample=sample).to_numpy()
    return _keep(data, history, on_tissue, "history.background")


def _normalise(data: AnnData, history: History, method: str) -> AnnData:
    size = "sum" if method == "tic" and not intensities.tic_column(data.obs) else method
    history.append(Finding(f"history.by_{size}"))
    normalised = intensities.normalise(data, method=method)
    normalised.obsm[RAW_SUM] = summed(data.X).astype(float)[:, None]
    return normalised


def _annotate(
    data: AnnData, history: History, annotations: Any, reading: ImageReading, placement: Placement
) -> AnnData:
    found = add_labels(data, annotations, reading, placement)
    report(found, unlabelled=False)
    if found.read:
        data.uns["read"] = f"{data.uns['read']} {describe_source(found.read)}".strip()
    said = [data.uns["joins"], found.joins, *describe_fits(found.fits)]
    data.uns["joins"] = " ".join(said).strip()
    if stored_outlines(data) is None:  # they were a table of pixels
        del data.uns[BACKDROP]
    return _keep(data, history, found.chosen >= 0, "history.not_annotated")


def _labelled(data: AnnData, history: History, columns: list[Any], *, drop: bool) -> AnnData:
    """Refuse the pixels that are blank in any of these columns, or ``drop`` them."""
    blank = data.obs[columns].isna()
    unlabelled = blank.any(axis=1).to_numpy()
    if unlabelled.all() or (unlabelled.any() and not drop):
        x, y = data.obs[["x", "y"]].to_numpy()[unlabelled.argmax()]
        kind = "covariates.all_blank" if unlabelled.all() else "covariates.blank"
        names, count = blank.columns[blank.any()], unlabelled.sum()
        raise InputError.of(kind, count=count, of=len(data), columns=names, x=x, y=y)
    return _keep(data, history, ~unlabelled, "history.unlabelled")
