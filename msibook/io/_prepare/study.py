"""Many images as one data set, described by a sample sheet."""

import os
import re
from pathlib import Path
from typing import Any

import anndata
import numpy as np
import pandas as pd
from anndata import AnnData

from ..._core.errors import InputError, warn
from ..._core.frame import MICRONS, OUTLINES, SECTION_KEYS, frame_of, stored_outlines
from ..._core.numbers import listing
from ..._core.pixels import in_any_case
from .._guard import FilePath, existing
from .._images.features import check_ppm
from .._images.open import open_image, shared_features, with_spatial
from .._regions.annotate import find_labels
from .._regions.outlines import as_stored, join_vertices
from .._regions.placement import OPTIONS, Affine, Placement, describe_fits
from .._regions.stored import BACKDROP, for_samples, store_outlines
from .._tables.cells import Reading
from .._tables.labels import FILE_COLUMNS, find_column, merge_labels
from .._tables.table import load_table

_MOST_JOINS = 4  # sentences
_PLACING = (
    "outline_scale", "outline_scale_x", "outline_scale_y", "outline_offset_x", "outline_offset_y",
    "landmarks",
)  # fmt: skip
_PLACES = re.compile("outline_(scale|offset)")
NOTHING_TO_PLACE = f"There are no outlines for {OPTIONS} to place. Give them as annotations=."
OUTSIDE = "outside_outlines"  # in obsm, until `read_pixels` has left those pixels out


def read_study(
    sample_sheet: FilePath,
    *,
    mz: Any = None,
    ppm: float = 10,
    ignore_uuid: bool = False,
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
    mz : list of float or DataFrame, optional
        The features. By default, peaks are picked on the mean spectrum of all the files; files
        that already hold features are matched by name, or by m/z within ``ppm``.
    ppm, ignore_uuid, decimal, keep_case, named_features, layer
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
    reading = Reading(
        decimal=decimal, keep_case=keep_case, named_features=named_features, layer=layer
    )
    return load_study(existing(sample_sheet), reading, mz=mz, ppm=ppm, ignore_uuid=ignore_uuid)


def load_study(
    files: Path | list[Path],
    reading: Reading,
    *,
    mz: Any,
    ppm: float,
    ignore_uuid: bool,
    usual: Placement | None = None,
) -> AnnData:
    """From a sample sheet, or from a list of images.

    `read_pixels` gives the ``usual`` placement, for the outlines of rows that have none. The
    pixels outside outlines are then marked for it, without a warning.
    """
    check_ppm(ppm)
    path: object
    if isinstance(files, Path):
        path, folder, sheet = files, files.parent, _read_sheet(files, reading)
        joins = [f"Each image got the labels in its row of {files.name}, by the name of its file."]
    else:
        path, folder, joins = "The list of files", Path(), []
        numbers = pd.RangeIndex(1, len(files) + 1, name="number")
        sheet = pd.DataFrame({"file": [str(file.absolute()) for file in files]}, numbers)
    if usual and "annotations" not in sheet.columns:
        raise InputError(NOTHING_TO_PLACE)
    paths, sources, tables, placements = [], [], [], []
    seen: dict[tuple[Path, Any], int] = {}
    for line, row in zip(sheet.index, sheet.to_dict("records"), strict=True):
        where = f"{path}, {sheet.index.name} {line}"
        try:
            file, spots, table = (
                _locate(folder, row.get(k)) for k in ("file", "spots", "annotations")
            )
            if file is None:
                raise InputError("The file is not named. Fill it in, or delete the row.")
            z = _section(row.get("z"))
            if (earlier := seen.setdefault((file.resolve(), z), line)) != line:
                raise InputError(
                    f"{file.name} is also on {sheet.index.name} {earlier}. List each image once; "
                    "regions within one belong in an annotation table."
                )
            placements.append(_placement(folder, row, usual) if table else Placement())
            source = open_image(file, reading, spots=spots, z=z, ignore_uuid=ignore_uuid)
        except InputError as error:
            raise InputError(f"{where}: {_for_a_sheet(str(error))}") from error
        paths.append(file)
        sources.append(source)
        tables.append(table)
    unnamed = "sample" not in sheet.columns
    if unnamed:
        sheet = sheet.assign(sample=_sample_names(sheet, paths))
    elif (repeated := sheet["sample"].duplicated() | sheet["sample"].isna()).any():
        raise InputError(
            f"{path}, {sheet.index.name} {repeated.idxmax()}: the sample is blank or repeated. "
            "Name each image differently, and put what they share in a column such as 'subject'."
        )
    images = shared_features(paths, sources, mz, ppm)
    described = sheet.drop(columns=["spots", "annotations", "z", "index"], errors="ignore")
    if "annotations" in sheet.columns:
        described = described.drop(columns=list(_PLACING), errors="ignore")
    fits: list[Affine] = []
    outside = [np.zeros(len(image), bool) for image in images]
    for at, (file, image, table) in enumerate(zip(paths, images, tables, strict=True)):
        facts = described.iloc[[at]]
        if own := in_any_case(image.obs.columns, "sample"):
            image.obs = image.obs.assign(sample=image.obs[own])
        if own and unnamed:  # the file names its own samples
            facts = facts.drop(columns="sample")
        image.obs = _describe(file, image.obs, facts, path)
        if table is not None:
            try:
                found = find_labels(
                    image, table, reading, placements[at], outlined=usual is not None
                )
            except InputError as error:
                where = f"{path}, {sheet.index.name} {sheet.index[at]}"
                raise InputError(f"{where}: {_for_a_sheet(str(error))}") from error
            image.obs = pd.concat([image.obs, found.labels], axis=1)
            joins.append(found.joins)
            if found.vertices is not None:
                store_outlines(image, found.vertices)
                fits += found.fits
                outside[at] = ~found.found
        joins.append(image.uns.pop("joins", ""))
    study = _join(path, images, reading.keep_case)
    said = list(dict.fromkeys(filter(None, joins)))
    if len(said) > _MOST_JOINS:
        said[_MOST_JOINS:] = ["And so on for the other images."]
    study.uns["joins"] = " ".join(filter(None, [*said, describe_fits(fits)]))
    if usual is not None:
        study.obsm[OUTSIDE] = np.concatenate(outside)[:, None]
    return study


def _for_a_sheet(message: str) -> str:
    """With several images, what `read_image` takes as options goes in the sheet."""
    message = message.replace("as spots=", "in the column 'spots' of a sample sheet")
    message = message.replace(
        f"place them with {OPTIONS}",
        "place them with the sheet's column 'landmarks', or with 'outline_scale', "
        "'outline_offset_x' and 'outline_offset_y'",
    )
    return re.sub(r"with z=('all'|-?\d+)", r"with \1 in the column 'z' of a sample sheet", message)


def _read_sheet(path: Path, reading: Reading) -> pd.DataFrame:
    sheet = load_table(path, reading)
    file = find_column(sheet, *FILE_COLUMNS)
    if file is None:
        raise InputError(
            f"{path} has no column 'file'; it has {listing(sheet.columns)}. "
            "Add one with the path of each image."
        )
    names = {find_column(sheet, name): name for name in ("sample", "spots", "annotations", "z")}
    if find_column(sheet, "annotations"):
        spelt = {re.sub(r"[\s.-]", "_", name.lower()): name for name in sheet.columns}
        names |= {spelt[name]: name for name in _PLACING if name in spelt}
        if wrong := [n for key, n in spelt.items() if _PLACES.match(key) and key not in _PLACING]:
            raise InputError(f"{path} has {listing(wrong)}. The columns are {listing(_PLACING)}.")
    return sheet.rename(columns=names | {file: "file"})


def _placement(folder: Path, row: dict[Any, Any], usual: Placement | None) -> Placement:
    """Where a row of the sheet puts its outlines."""
    given = {name: row[name] for name in _PLACING if not pd.isna(row.get(name))}
    if not given:
        return usual or Placement()
    pairs = {}
    for name in ("outline_scale", "outline_offset"):
        pair = [given.get(f"{name}_{axis}", given.get(name)) for axis in "xy"]
        if pair.count(None) == 1:
            raise InputError(f"Fill in both {name}_x and {name}_y, or neither.")
        pairs[name] = None if None in pair else pair
    scale, offset = pairs.values()
    if "landmarks" in given:
        return Placement(scale, offset, _locate(folder, given["landmarks"]))
    usual = usual or Placement()
    return Placement(scale or usual.scale, offset or usual.offset)


def _locate(folder: Path, cell: Any) -> Path | None:
    if pd.isna(cell):
        return None
    text = str(cell).replace("\\", "/")  # a sheet written on Windows
    return existing(folder / os.path.expanduser(text), folder=True)


def _section(cell: Any) -> Any:
    if pd.isna(cell):
        return None
    text = str(cell).removesuffix(".0").lower()
    return int(text) if text.lstrip("-").isdecimal() else text


def _sample_names(sheet: pd.DataFrame, paths: list[Path]) -> list[str]:
    """File names without their endings, or the paths where those would repeat."""
    names = [path.stem for path in paths]
    if len({name.casefold() for name in names}) < len(names):
        names = [str(file) for file in sheet["file"]]
    if len(set(names)) < len(names):
        names = [f"{p.stem} z={_section(z)}" for p, z in zip(paths, sheet["z"], strict=True)]
    return names


def _describe(file: Path, obs: pd.DataFrame, row: pd.DataFrame, sheet: object) -> pd.DataFrame:
    """The pixels' columns with the sheet's, which must not contradict them."""
    for name in row.columns.intersection(obs.columns):
        value = str(row[name].iloc[0])
        if not (obs[name].astype(str).str.casefold() == value.casefold()).all():
            raise InputError(
                f"{file} has its own column {name!r} ({listing(obs[name].unique(), 3)}), but in "
                f"{sheet} it is {value!r}. Make them agree, or rename one."
            )
    added = row.iloc[[0] * len(obs)].set_axis(obs.index)
    return pd.concat([obs.drop(columns=row.columns, errors="ignore"), added], axis=1)


def _spelt_alike(tables: list[pd.DataFrame]) -> list[pd.DataFrame]:
    """One file's ``Tissue`` is another's ``tissue``."""
    first: dict[str, Any] = {}
    renamed = []
    for table in tables:
        usual = {name: first.setdefault(str(name).casefold(), name) for name in table.columns}
        free = {name: new for name, new in usual.items() if new not in table.columns}
        renamed.append(
            table.rename(columns=free) if len(set(free.values())) == len(free) else table
        )
    return renamed


def _join(path: object, images: list[AnnData], keep_case: bool) -> AnnData:
    polarities = {image.uns.get("polarity") for image in images}
    if {"positive", "negative"} <= polarities:
        warn(f"{path} mixes positive and negative ion mode, where one m/z is not one molecule.")
    obs = pd.concat(_spelt_alike([image.obs for image in images]), ignore_index=True)
    for name in obs.columns:
        if pd.api.types.infer_dtype(obs[name]).startswith(
            "mixed"
        ):  # 12 in one file, 007 in another
            obs[name] = obs[name].map(str, na_action="ignore")
    obs.index = pd.Index([f"{name}-{at}" for at, i in enumerate(images) for name in i.obs_names])
    bare = [AnnData(image.X, var=image.var, uns=_without_outlines(image.uns)) for image in images]
    study = anndata.concat(bare, merge="first", uns_merge="same", index_unique="-")
    study.obs = merge_labels(path, obs, keep_case)
    _join_outlines(study, images, keep_case)
    microns = [frame_of(image).microns for image in images]
    if any(own is not None for own in microns):
        study.obsm[MICRONS] = np.concatenate(
            [
                np.full((len(image), 2), np.nan) if own is None else own
                for image, own in zip(images, microns, strict=True)
            ]
        )
    return with_spatial(study)


def _without_outlines(facts: Any) -> dict[str, Any]:
    return {key: value for key, value in facts.items() if key not in (OUTLINES, BACKDROP)}


def _join_outlines(study: AnnData, images: list[AnnData], keep_case: bool) -> None:
    """Each image's outlines, under the names that its pixels have in the study."""
    ends = np.cumsum([len(image) for image in images])
    vertices, backdrops = [], []
    for image, end in zip(images, ends, strict=True):
        if (own := stored_outlines(image)) is not None:
            obs = study.obs.iloc[end - len(image) : end]
            vertices += for_samples(own, obs)
            backdrops += for_samples(image.uns[BACKDROP], obs) if BACKDROP in image.uns else []
    if vertices:
        joined = pd.concat([table[["label"]].astype(object) for table in vertices])["label"]
        first: dict[str, str] = {}
        usual = {
            n: first.setdefault(n if keep_case else n.casefold(), n)
            for n in joined.value_counts().index
        }
        study.uns[OUTLINES] = join_vertices(
            [table.assign(label=table["label"].astype(object).map(usual)) for table in vertices]
        )
    if backdrops:
        study.uns[BACKDROP] = as_stored(pd.concat(backdrops, ignore_index=True), list(SECTION_KEYS))
