"""From a list of files to pixels that a method can take."""

import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from ..._core.errors import InputError, check_choice
from ..._core.factors import FACTOR_COLUMN
from ..._core.frame import stored_outlines
from ..._core.levels import column_with, with_reference
from ..._core.logs import UNLOGGED
from ..._core.mz import parse_mz
from ..._core.numbers import listing
from ..._core.pixels import RAW_SUM, in_any_case, summed
from .._images.exports import SPOT_COLUMNS, header_names
from .._images.features import requested
from .._images.image import load_image
from .._regions.annotate import add_labels, describe_labels, plain_type
from .._regions.placement import Placement
from .._regions.stored import BACKDROP, backdrop
from .._tables.cells import Reading
from .._tables.labels import FILE_COLUMNS
from .._tables.names import as_list, as_paths, choose
from .._tables.table import read_table
from . import intensities as _prepare
from .study import NOTHING_TO_PLACE, OUTSIDE, load_study

_SHEET_BYTES = 2_000_000  # a larger table is an image, and is not read twice to find that out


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
    spots, ppm, z, decimal, keep_case, named_features, ignore_uuid
        As in `msibook.read_image`.
    mz : list of float or path, optional
        The m/z values to extract, a table with a column ``mz``, or a file with a value a line.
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
        ``uns["history"]`` says in words what was done, and ``uns["joins"]`` which columns
        matched the files. ``uns["columns"]`` lists the columns of ``formula`` and ``columns``.

    Examples
    --------
    >>> import tempfile
    >>> from msibook.workflow import write_example
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     data = read_pixels(write_example("colocalize", folder), features="A*", normalise="rms")
    >>> list(data.var_names), data.uns["history"]
    (['A1', 'A2', 'A3'], 'Each pixel was normalised by its root mean square intensity.')
    """
    if normalise is not None:
        check_choice("normalise", normalise, _SIZES)
    columns = [name for name in columns if name is not None]
    reading = Reading(
        decimal=decimal,
        keep_case=keep_case,
        named_features=named_features,
        covariates=tuple(map(str, _needed(formula, columns, []))),
        layer=layer,
    )
    options = {"mz": _masses(mz), "ppm": ppm, "ignore_uuid": ignore_uuid}
    placement = Placement(outline_scale, outline_offset, landmarks)
    usual = placement if annotations is None else Placement()
    data = _read(as_paths(files), reading, spots, z, options, usual)
    data = _to_obs(data, _needed(formula, columns, [*data.obs.columns, *data.var_names]))
    history, joins = [], [data.uns.get("joins", "")]
    if layer is not None:
        history.append(f"Intensities were read from the layer {layer!r}.")
    if UNLOGGED in data.uns:
        history.append("The log1p transformation that the data declared was undone.")
    if "ppm" in data.uns and (mz is not None or _prepare.tic_column(data.obs)):
        history.append(f"Each feature is the signal within {data.uns['ppm']:.3g} ppm of its m/z.")

    def keep(rest: AnnData, what: str) -> AnnData:
        if lost := data.n_obs - rest.n_obs:
            history.append(f"{lost:,} of {data.n_obs:,} pixels were left out as {what}.")
        return rest

    # Taken before any pixel is left out, since a misplaced outline shows against those.
    outlined = annotations is not None or stored_outlines(data) is not None
    whole_image = backdrop(data) if outlined and BACKDROP not in data.uns else None
    if mask:
        on_tissue = _prepare.tissue_mask(data, sample=_sections(data.obs, columns))
        data = keep(data[on_tissue.to_numpy()].copy(), "background by Otsu's threshold")
    if normalise is not None:
        whole = normalise != "tic" or _prepare.tic_column(data.obs)
        size = _SIZES[normalise] if whole else "intensity summed over the features"
        before = summed(data.X).astype(float)
        data = _prepare.normalise(data, method=normalise)
        data.obsm[RAW_SUM] = before[:, None]
        history.append(f"Each pixel was normalised by its {size}.")
    if OUTSIDE in data.obsm and (outside := data.obsm.pop(OUTSIDE)[:, 0]).any():
        data = keep(data[~outside].copy(), "not annotated")
        data.obs = data.obs.assign(**{name: plain_type(data.obs[name]) for name in data.obs})
    if annotations is not None:
        annotated, found = add_labels(data, annotations, reading, "annotated", placement)
        data, joins = keep(annotated, "not annotated"), [*joins, describe_labels(found)]
    if whole_image is not None and stored_outlines(data) is not None:
        data.uns[BACKDROP] = whole_image
    needed = _needed(formula, columns, list(data.obs.columns))
    # A file may say ROI or Subject for the roi and subject of the options.
    spelt = {in_any_case(data.obs.columns, name): name for name in needed if name not in data.obs}
    data.obs = data.obs.rename(
        columns={k: name for k, name in spelt.items() if k and k not in needed}
    )
    if section := in_any_case(data.obs.columns, "sample"):  # which has its role unasked
        data.obs["sample"] = data.obs[section]
    _require(data, needed, formula or "")
    blank = data.obs[needed].isna()
    if (unlabelled := blank.any(axis=1).to_numpy()).any():
        if unlabelled.all() or not drop_unlabelled:
            remedy = "" if unlabelled.all() else ", or leave them out with drop_unlabelled=True"
            x, y = data.obs[["x", "y"]].to_numpy()[unlabelled.argmax()]
            raise InputError(
                f"{unlabelled.sum():,} of {data.n_obs:,} pixels are blank in column "
                f"{listing(blank.columns[blank.any()])}, the first at x = {x:g}, y = {y:g}. "
                f"Fill them in{remedy}."
            )
        data = keep(data[~unlabelled].copy(), "unlabelled")
    if features is not None:
        data = data[:, choose_features(data, features)].copy()
    if reference is not None and not isinstance(reference, Mapping):
        covariates = _needed(formula, [], list(data.obs.columns)) or needed
        reference = {column_with(data.obs, covariates, str(reference)): reference}
    for name, level in (reference or {}).items():
        name = in_any_case(data.obs.columns, name) or name
        data.obs[name] = with_reference(data.obs, name, level)
    data.uns["history"] = " ".join(history) or "Intensities were analysed as supplied."
    data.uns["joins"] = " ".join(filter(None, joins))
    data.uns["columns"] = needed
    return data


def choose_features(data: AnnData, features: Any) -> list[str]:
    """The names that ``features`` means, as in `read_pixels`; None means all.

    Give these to `msibook.fold_change` with all the data, so that the other features still help
    to find each pixel's detection limit.
    """
    if features is None:
        return list(data.var_names)
    return list(choose(data.var_names, features, "features"))


_SIZES = {
    "tic": "total ion current",
    "rms": "root mean square intensity",
    "median": "median positive intensity",
}


def _needed(formula: str | None, columns: list[Any], known: list[Any]) -> list[Any]:
    if formula is None:
        return list(dict.fromkeys(columns))
    from ..._core.formula import parse_formula

    return list(dict.fromkeys(parse_formula(formula, known).columns + columns))


def _sections(obs: pd.DataFrame, columns: list[Any]) -> Any:
    """Where coordinates repeat, the first of the analysis's columns that tells the pixels apart."""
    usual = [own for name in ("sample", "z") if (own := in_any_case(obs.columns, name))]
    if not obs.duplicated([*usual, "x", "y"]).any():
        return None
    named = filter(None, (in_any_case(obs.columns, name) for name in columns))
    return next((name for name in named if not obs.duplicated([name, "x", "y"]).any()), None)


def _require(data: AnnData, needed: list[str], formula: str) -> None:
    absent = [name for name in needed if name not in data.obs]
    if not absent:
        return
    known = [str(name) for name in data.obs.columns]
    bare = re.sub(r"`.*?`", "", formula)
    remedies = []
    if unquoted := [name for name in known if name in bare and not name.isidentifier()]:
        remedies.append(f"In a formula, put such a name in backticks: `{unquoted[0]}`.")
    elif set(known) <= {"x", "y", "z", "tic", "sample", FACTOR_COLUMN}:
        remedies.append("Add labels from a table with annotations=, or from a sample sheet.")
    remedies += [text for name, text in _OPTIONAL.items() if formula and name in absent]
    fault = f"The data have no column {listing(absent)}. They have {listing(known, 12)}."
    raise InputError(" ".join([fault, *remedies]))


# The columns that a fold change looks for by default.
_OPTIONAL = {
    "roi": "Name the regions' column in roi=, or give roi=None to take each connected patch.",
    "subject": "Name the subjects' column in subject=, or give subject=None if each region is "
    "from another subject.",
}


def _mass_list(path: Path) -> pd.DataFrame:
    """A table with a column ``mz``, or bare values, one on each line."""
    text = path.read_text("utf-8-sig", "replace") if path.stat().st_size <= _SHEET_BYTES else ""
    bare = [parse_mz(line) for line in text.splitlines() if line.strip()]
    if bare and all(bare):
        return pd.DataFrame({"mz": bare})
    table = read_table(path)
    table = table.rename(columns=lambda name: "mz" if name.lower() in ("mz", "m/z") else name)
    try:
        requested(table, 1e-6)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    return table


def _masses(mz: Any) -> Any:
    if mz is None or isinstance(mz, pd.DataFrame):
        return mz
    items = as_list(mz)
    if len(items) == 1 and isinstance(items[0], str | os.PathLike) and os.path.isfile(items[0]):
        return _mass_list(Path(items[0]))
    # 734,569 is one m/z with a decimal comma; 734.569,760.585 is two.
    return [m for item in items for m in ([item] if parse_mz(item) else str(item).split(","))]


def _read(
    paths: list[Path], reading: Reading, spots: Any, z: Any, options: dict, usual: Placement
) -> AnnData:
    # A pattern such as run.* also names the .ibd, which its .imzML brings along.
    spectra = {path.with_suffix("") for path in paths if path.suffix.lower() == ".imzml"}
    paths = [p for p in paths if p.suffix.lower() != ".ibd" or p.with_suffix("") not in spectra]
    if pair := _scils_pair(paths):
        paths, spots = [pair[0]], spots or pair[1]
    if len(paths) == 1 and not _is_sheet(paths[0]):
        if usual:
            raise InputError(NOTHING_TO_PLACE)
        return load_image(paths[0], reading, spots=spots, z=z, **options)
    if spots is not None or z is not None:
        raise InputError(
            "spots= and z= are for a single image. For several, write a sample sheet with the "
            "columns 'file' and 'spots' or 'z'."
        )
    return load_study(paths[0] if len(paths) == 1 else paths, reading, usual=usual, **options)


def _header(path: Path) -> set[str]:
    """The column names in lower case without units, or none if the file is not a table."""
    names = header_names(path) if path.is_file() else []
    return {re.sub(r"\s*[(\[].*", "", name.lower()) for name in names}


def _scils_pair(paths: list[Path]) -> list[Path]:
    """The intensities and then the coordinates, if that is what these files are."""
    if len(paths) == 2 and all(p.suffix.lower() in (".csv", ".tsv", ".txt") for p in paths):
        names = {path: _header(path) for path in paths}
        for values, places in (paths, paths[::-1]):
            if names[places].intersection(SPOT_COLUMNS) and "x" in names[places] - names[values]:
                return [values, places]
    return []


def _is_sheet(path: Path) -> bool:
    names = _header(path) if path.is_file() and path.stat().st_size <= _SHEET_BYTES else set()
    return bool(names.intersection(FILE_COLUMNS)) and not {"x", "y"} <= names


def _to_obs(data: AnnData, names: list[str]) -> AnnData:
    """Where features are not named by m/z, a reader takes a covariate such as age for one."""
    absent = [name for name in names if name not in data.obs]
    found = (in_any_case(data.var_names, name) for name in absent)
    moved = [name for name in dict.fromkeys(found) if name is not None]
    if not moved:
        return data
    values = data[:, moved].to_df().apply(np.asarray)  # anndata 0.14 gives sparse columns
    data = data[:, ~data.var_names.isin(moved)].copy()
    for name in moved:
        whole = (values[name] % 1 == 0).all()
        data.obs[name] = values[name].astype(int) if whole else values[name]
    return data
