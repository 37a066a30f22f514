"""Opening one image, in any format."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from anndata import AnnData

from ..._core.errors import InputError, warn
from ..._core.findings import Finding, Option
from ..._core.pixels import in_any_case
from .._guard import FilePath, existing
from .._tables.cells import PER_FILE
from .._tables.header import describe_source
from .columns import allow_slashes
from .exports import read_export
from .features import requested
from .hdf5 import read_hdf5, read_visium
from .imzml import IMZML, Spectra
from .matching import Run, shared_features
from .reading import POLARITIES, SOURCE, ImageReading
from .scils import read_scils

_VENDOR = (".raw", ".d", ".mis", ".slx", ".sbd", ".wiff", ".imdx", ".mzml", ".mzxml")
_HDF5 = (".h5", ".h5ad", ".hdf5")
_CODE = (".pkl", ".pickle", ".joblib", ".rds", ".rdata", ".rda", ".mat", ".npy", ".npz")


def read_image(
    path: FilePath,
    *,
    spots: FilePath | None = None,
    mz: Any = None,
    ppm: float = 10,
    z: int | str | None = None,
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
    """Read one image as a table of pixels by features.

    The formats are imzML, a table with ``x``, ``y`` and a column for each feature, a long table
    with a row for each pixel and ion, a SCiLS pair, Waters HDI text, a METASPACE pixel export,
    AnnData (``.h5ad``) and a Visium folder. imzML is streamed, so memory follows the result and
    not the file.

    Parameters
    ----------
    path : path
        The file, or the Visium folder. For a SCiLS pair, the file of intensities.
    spots : path, optional
        The coordinate file of a SCiLS pair.
    mz : list of float, DataFrame or path, optional
        The features: each is the sum of the intensities within ``ppm`` of its m/z. By default a
        file keeps the features it has, and spectra are reduced to the peaks that
        `msibook.io.pick_peaks` finds. A table has a column ``mz`` or ``m/z``; a feature list
        from SCiLS also gives each window its width and its name.
    ppm : float
        Half the width of each window, in parts per million of its m/z.
    z : int or "all", optional
        For a file with several sections: the one to read, or all, with ``z`` in ``obs``.
    polarity : {"positive", "negative"}, optional
        The ion mode to read. An imzML file that has spectra of both is refused without it.
    ms_level : int, optional
        The MS level to read from an imzML file. By default the lowest that it has.
    ignore_uuid : bool
        Read an imzML file although its ``.ibd`` carries the identifier of another run.
    sheet, header_line : optional
        As in `read_table`. For the file of ``spots`` or ``mz``, give a dict by the file's name,
        such as ``header_line={"spots.csv": 3}``.
    id_column : str, optional
        The column that names each pixel, such as the spot index of a SCiLS pair.
    name_column : str, optional
        The column that names the ions, in a long table or one with a row for each ion.
    decimal : {".", ","}, optional
        The decimal mark of a text file, if its numbers leave that in doubt.
    keep_case : bool
        Keep apart the labels that differ only by case.
    named_features : bool
        In a table with columns named by m/z, take the other numeric columns as features too.
    layer : str, optional
        The layer of an ``.h5ad`` file that holds the intensities. By default ``X``. A ``log1p``
        that the file declares in ``uns`` is undone.

    Returns
    -------
    AnnData
        ``X`` has a row for each pixel and a column for each feature; NaN is a missing value.
        ``obs`` holds ``x`` and ``y`` as the file gives them, any other columns of a table and,
        for imzML or with ``mz``, each pixel's total ion current, ``tic``. ``var["mz"]`` holds the
        m/z. ``uns`` holds ``ppm``, ``pixel_size_um``, ``polarity`` and ``ms_level`` where they are
        known, and ``uns["read"]`` says which sheet, header line and columns of a table were used.
        ``obsm["spatial_um"]`` holds each pixel's position in micrometres, y downwards, if the file
        gives the unit; maps take their scale bar and their orientation from it.

    Examples
    --------
    >>> import tempfile
    >>> from msibook.io import simulate_files
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = simulate_files(folder, subjects=1, side=8, seed=0)
    ...     image = read_image(f"{folder}/mouse1.imzML", mz=[734.569, 760.585], ppm=30)
    >>> image.shape, list(image.var_names), list(image.obs.columns)
    ((64, 2), ['734.569', '760.585'], ['x', 'y', 'tic'])
    """
    return load_image(path, ImageReading.among(locals()))


def load_image(path: FilePath, reading: ImageReading) -> AnnData:
    file = existing(path, folder=True)
    reading.check_named([file])
    wanted = requested(reading)
    reading = replace(reading, width=None if wanted is None else len(wanted))
    (image,) = shared_features([file], [open_run(file, reading)], wanted, reading.ppm)
    return finish(image, [image.uns.pop(SOURCE, {})])


def is_table(path: Path) -> bool:
    return path.is_file() and path.suffix.lower() not in IMZML + _HDF5 + _VENDOR + _CODE


def open_run(path: Path, reading: ImageReading, *, is_declared: bool = False) -> Run:
    """The file's spectra or features, once every option is known to have had its effect.

    If the polarity ``is_declared`` by a sample sheet, the file need not declare it too.
    """
    run = _open(path, reading)
    facts: Any = {"polarity": run.polarity} if isinstance(run, Spectra) else run.uns
    for option in PER_FILE:
        if getattr(reading.of(path), option) is not None and not facts.get(SOURCE, {}).get(option):
            setting = {"labels.xlsx": getattr(reading.of(path), option)}
            advice = {"option": Option(option), "other": Option(option, setting)}
            raise InputError.of("image.unused_option", path=path, **advice)
    if reading.polarity and (found := str(facts.get("polarity")).lower()) != reading.polarity:
        if found in POLARITIES:
            raise InputError.of("image.other_polarity", path=path, found=found)
        if not is_declared:
            warn(Finding("image.no_polarity", path=path, polarity=reading.polarity))
    return run


def _open(path: Path, reading: ImageReading) -> Run:
    """Give the file to the reader of its format."""
    suffix = path.suffix.lower()
    if suffix in _VENDOR + _CODE:
        kind = "image.vendor_file" if suffix in _VENDOR else "image.program_file"
        raise InputError.of(kind, path=path, suffix=suffix)
    if reading.spots is not None and (path.is_dir() or suffix in IMZML + _HDF5):
        raise InputError.of("image.own_coordinates", path=path)
    if reading.layer is not None and (path.is_dir() or suffix not in _HDF5):
        raise InputError.of("image.no_layers", path=path)
    if suffix in IMZML:
        return Spectra(path, reading)
    if reading.ms_level not in (None, 1):
        raise InputError.of("image.no_levels", path=path)
    if path.is_dir():
        image = read_visium(path)
    elif suffix in _HDF5:
        image = read_hdf5(path, reading)
    elif reading.spots is not None:
        image = read_scils(path, existing(reading.spots), reading)
    else:
        image = read_export(path, reading)
    if reading.z is None or reading.z == "all":
        return image
    column = in_any_case(image.obs.columns, "z")
    if column is None or not (image.obs[column] == reading.z).any():
        raise InputError.of("image.no_section", path=path, z=reading.z)
    return image[(image.obs[column] == reading.z).to_numpy()].copy()


def finish(image: AnnData, sources: list[dict[str, Any]]) -> AnnData:
    """Say what was read, and keep the coordinates where scanpy and squidpy look for them."""
    alike: dict[tuple[Any, ...], list[str]] = {}
    for source in filter(None, sources):
        used = tuple((key, value) for key, value in source.items() if key != "file")
        alike.setdefault(used, []).append(source["file"])
    said = []
    for used, (first, *more) in alike.items():
        file = Finding("image.files", first=first, count=len(more)) if more else first
        said.append(describe_source({"file": file, **dict(used)}))
    image.uns.pop("read", None)
    if said:
        image.uns["read"] = " ".join(map(str, said))
    if "spatial" not in image.obsm:
        image.obsm["spatial"] = image.obs[["x", "y"]].to_numpy(float)
    allow_slashes([*image.obs.columns, *image.var.columns])
    return image
