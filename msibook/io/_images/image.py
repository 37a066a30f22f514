"""Opening one image, in any format."""

from typing import Any

from anndata import AnnData

from .._guard import FilePath, existing
from .._tables.cells import Reading
from .features import check_ppm
from .open import open_image, shared_features, with_spatial


def read_image(
    path: FilePath,
    *,
    spots: FilePath | None = None,
    mz: Any = None,
    ppm: float = 10,
    z: int | str | None = None,
    ignore_uuid: bool = False,
    decimal: str | None = None,
    keep_case: bool = False,
    named_features: bool = False,
    layer: str | None = None,
) -> AnnData:
    """Read one image as a table of pixels by features.

    The formats are imzML, a table with ``x``, ``y`` and a column for each feature, a SCiLS pair,
    Waters HDI text, a METASPACE pixel export, AnnData (``.h5ad``) and a Visium folder. imzML is
    streamed, so memory follows the result and not the file.

    Parameters
    ----------
    path : path
        The file, or the Visium folder. For a SCiLS pair, the file of intensities.
    spots : path, optional
        The coordinate file of a SCiLS pair.
    mz : list of float or DataFrame, optional
        The features: each is the sum of the intensities within ``ppm`` of its m/z. By default a
        file keeps the features it has, and spectra are reduced to the peaks that
        `msibook.io.pick_peaks` finds.
    ppm : float
        Half the width of each window, in parts per million of its m/z.
    z : int or "all", optional
        For a file with several sections: the one to read, or all, with ``z`` in ``obs``.
    ignore_uuid : bool
        Read an imzML file although its ``.ibd`` carries the identifier of another run.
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
        m/z. ``uns`` holds ``ppm``, ``pixel_size_um`` and ``polarity`` where they are known.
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
    reading = Reading(
        decimal=decimal, keep_case=keep_case, named_features=named_features, layer=layer
    )
    return load_image(path, reading, spots=spots, mz=mz, ppm=ppm, z=z, ignore_uuid=ignore_uuid)


def load_image(
    path: FilePath, reading: Reading, *, spots: Any, mz: Any, ppm: float, z: Any, ignore_uuid: bool
) -> AnnData:
    check_ppm(ppm)
    file = existing(path, folder=True)
    source = open_image(file, reading, spots=spots, z=z, ignore_uuid=ignore_uuid)
    return with_spatial(shared_features([file], [source], mz, ppm)[0])
