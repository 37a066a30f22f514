"""Many images as one data set, described by a sample sheet."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import anndata
import numpy as np
import pandas as pd
from anndata import AnnData

from ..._core.errors import InputError, warn
from ..._core.findings import Finding
from ..._core.frame import MICRONS, OUTLINES, frame_of
from ..._core.pixels import in_any_case
from .._guard import FilePath, existing
from .._images.features import requested
from .._images.image import finish, open_run
from .._images.matching import Run, shared_features
from .._images.reading import SOURCE, ImageReading
from .._regions.annotate import add_labels, report
from .._regions.placement import Affine, Placement, describe_fits
from .._regions.sections import unmixed
from .._regions.stored import BACKDROP, join_outlines
from .._tables.labels import merge_labels
from .sheet import Entry, Sheet, descriptions, entries, read_sheet

_MOST_JOINS = 4  # sentences
OUTSIDE = "outside_outlines"  # in obsm, until `read_pixels` has left those pixels out


def read_study(
    sample_sheet: FilePath,
    *,
    mz: Any = None,
    ppm: float = 10,
    polarity: str | None = None,
    ms_level: int | None = None,
    ignore_uuid: bool = False,
    sheet: Any = None,
    header_line: Any = None,
    id_column: Any = None,
    name_column: Any = None,
    decimal: str | None = None,
    keep_case: bool = False,
    named_features: bool = False,
    layer: str | None = None,
) -> AnnData:
    """Read the images named in a sample sheet onto one list of features.

    The sheet has a row for each image. Its column ``file`` holds a path relative to the sheet.
    Optional columns are ``sample`` (a name; by default the file's), ``spots`` and ``z`` (as in
    `read_image`) and ``annotations`` (a table or outlines for `msibook.io.annotate`). Outlines are
    placed by ``landmarks`` (a file), or by ``outline_scale`` (or ``outline_scale_x`` and ``_y``),
    ``outline_offset_x`` and ``outline_offset_y``. All other columns, such as the subject and the
    treatment, are copied to every pixel of the image.

    Parameters
    ----------
    sample_sheet : path
        Anything that `read_table` reads.
    mz : list of float, DataFrame or path, optional
        The features. By default, peaks are picked on the mean spectrum of all the files; files
        that already hold features are matched by name, or by m/z within ``ppm``.
    polarity : {"positive", "negative"}, optional
        The ion mode to read. Images of the other mode, by their own word or by the sheet's column
        ``polarity``, are left out.
    sheet, header_line, id_column, name_column : optional
        As in `read_image`. One ``name_column`` is for every image. One of the others is for the
        sample sheet, whose ``id_column`` names the samples; for a file in it, give a dict.
    ppm, ms_level, ignore_uuid, decimal, keep_case, named_features, layer
        As in `read_image`.

    Returns
    -------
    AnnData
        The pixels of all images, in the order of the sheet. Each image keeps its own coordinates,
        so tell them apart by ``obs["sample"]``. A feature that a file did not measure is NaN there.

    Examples
    --------
    >>> import tempfile
    >>> from msibook.io import simulate_files
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     study = read_study(simulate_files(folder, subjects=2, side=8, seed=0), ppm=30)
    >>> study.shape, study.obs["sample"].unique().tolist()
    ((128, 8), ['mouse1', 'mouse2'])
    """
    reading = ImageReading.among(locals())
    return load_study(read_sheet(existing(sample_sheet), reading), reading, Placement())


def load_study(
    sheet: Sheet, reading: ImageReading, usual: Placement, *, mark_outside: bool = False
) -> AnnData:
    """The sheet's images, labelled and joined. Pixels outside outlines get a mark or a warning."""
    listed = entries(sheet, usual)
    files = [sheet.source, *(own for row in listed for own in (*row, row.placement.landmarks))]
    reading.check_named([file for file in files if isinstance(file, Path)])
    wanted = requested(reading)
    reading = replace(reading, width=None if wanted is None else len(wanted))
    runs = _open_rows(sheet, listed, reading)
    sheet, rows = sheet._replace(table=sheet.table.iloc[list(runs)]), [listed[at] for at in runs]
    described = descriptions(sheet, rows)
    images = shared_features([row.file for row in rows], list(runs.values()), wanted, reading.ppm)
    sources = [sheet.read, *(image.uns.pop(SOURCE, {}) for image in images)]
    joins = [Finding("sheet.joins", path=sheet.source)] if isinstance(sheet.source, Path) else []
    fits: list[Affine] = []
    outside = [np.zeros(len(image), bool) for image in images]
    for at, (row, image) in enumerate(zip(rows, images, strict=True)):
        image.obs = _describe(row.file, image.obs, described.iloc[[at]], sheet)
        if row.annotations is not None:
            with sheet.row(at):
                found = add_labels(image, row.annotations, reading.aside(), row.placement)
            marked = mark_outside and found.vertices is not None
            report(found, unlabelled=not marked)
            outside[at] = marked & (found.chosen < 0)
            joins.append(found.joins)
            sources.append(found.read)
            fits += found.fits
        joins.append(image.uns.pop("joins", ""))
    signs = {image.uns.get("polarity") for image in images} | {row.polarity for row in rows}
    if {"positive", "negative"} <= signs:
        warn(Finding("sheet.polarities", source=sheet.source))
    study = _join(sheet.source, images, reading.keep_case)
    said = list(dict.fromkeys(filter(None, joins)))
    if len(said) > _MOST_JOINS:
        said[_MOST_JOINS:] = [Finding("sheet.and_so_on")]
    study.uns["joins"] = " ".join(said + describe_fits(fits))
    if mark_outside:
        study.obsm[OUTSIDE] = np.concatenate(outside)[:, None]
    return finish(study, sources)


def _open_rows(sheet: Sheet, rows: list[Entry], reading: ImageReading) -> dict[int, Run]:
    """Each image by its row, but for those of another polarity than the one that is asked for."""
    if sheet.read:  # a setting that names no file was for the sheet, which names no features
        reading = replace(reading.aside(), name_column=reading.name_column)
    runs, wanted = {}, reading.polarity
    for at, row in enumerate(rows):
        if wanted and row.polarity not in (None, wanted):
            continue
        own = replace(reading, spots=row.spots, z=row.z, polarity=row.polarity or wanted)
        with sheet.row(at):
            try:
                runs[at] = open_run(row.file, own, is_declared=row.polarity is not None)
            except InputError as error:
                if error.kind != "image.other_polarity" or row.polarity:
                    raise
    if not runs:
        raise InputError.of("sheet.no_polarity", source=sheet.source, polarity=wanted)
    if left := [row.file.name for at, row in enumerate(rows) if at not in runs]:
        warn(Finding("sheet.other_polarity", source=sheet.source, count=len(left), files=left))
    return runs


def _describe(file: Path, obs: pd.DataFrame, row: pd.DataFrame, sheet: Sheet) -> pd.DataFrame:
    """The pixels' columns with those of their row, which must not contradict them."""
    if own := in_any_case(obs.columns, "sample"):
        obs = obs.assign(sample=obs[own])
        if "sample" not in sheet.table.columns:  # the file names its own samples
            row = row.drop(columns="sample")
    for name in row.columns.intersection(obs.columns):
        value = str(row[name].iloc[0])
        if not (obs[name].astype(str).str.casefold() == value.casefold()).all():
            clash = {"column": name, "own": obs[name].unique(), "value": value}
            raise InputError.of("sheet.contradicts", file=file, source=sheet.source, **clash)
    added = row.iloc[[0] * len(obs)].set_axis(obs.index)
    return pd.concat([obs.drop(columns=row.columns, errors="ignore"), added], axis=1)


def _join(source: object, images: list[AnnData], keep_case: bool) -> AnnData:
    bare, microns = [], []
    for image in images:
        facts = {key: fact for key, fact in image.uns.items() if key not in (OUTLINES, BACKDROP)}
        bare.append(AnnData(image.X, var=image.var, uns=facts))
        own = frame_of(image).microns
        microns.append(np.full((len(image), 2), np.nan) if own is None else own)
    study = anndata.concat(bare, merge="first", uns_merge="same", index_unique="-")
    obs = unmixed(pd.concat(_spelt_alike([image.obs for image in images]), ignore_index=True))
    obs.index = pd.Index([f"{name}-{at}" for at, i in enumerate(images) for name in i.obs_names])
    study.obs = merge_labels(source, obs, keep_case)
    join_outlines(study, images, keep_case)
    if np.isfinite(places := np.concatenate(microns)).any():
        study.obsm[MICRONS] = places
    return study


def _spelt_alike(tables: list[pd.DataFrame]) -> list[pd.DataFrame]:
    """One file's ``Tissue`` is another's ``tissue``."""
    first: dict[str, Any] = {}
    renamed = []
    for table in tables:
        usual = {name: first.setdefault(str(name).casefold(), name) for name in table.columns}
        free = {name: new for name, new in usual.items() if new not in table.columns}
        distinct = len(set(free.values())) == len(free)
        renamed.append(table.rename(columns=free) if distinct else table)
    return renamed
