"""AnnData files and Space Ranger's output, both stored as HDF5."""

import math
from pathlib import Path

import anndata
import h5py
import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from ..._core.errors import InputError, warn
from ..._core.findings import Finding
from ..._core.logs import restore_intensities
from ..._core.mz import parse_mz
from .. import _guard
from .._guard import check_size, parsing
from .._tables.cells import Reading
from .._tables.columns import tabulate
from .._tables.files import is_parquet, read_cells, read_parquet
from .._tables.header import under
from .._tables.labels import column_names, merge_labels, unique_names
from .coordinates import with_coordinates
from .reading import ImageReading, without_shadows
from .units import set_visium_unit

_MATRIX = "filtered_feature_bc_matrix.h5"
_SPARSE_PARTS = ("data", "indices", "indptr")  # their lengths are not counts of rows or columns
_GENES = "Gene Expression"
_POSITIONS = ("tissue_positions.csv", "tissue_positions_list.csv", "tissue_positions.parquet")


def _inspect(path: Path, group: h5py.Group) -> None:
    """Refuse links to other files, and arrays that only claim to be huge."""
    for name in group:
        item = group[name] if isinstance(group.get(name, getlink=True), h5py.HardLink) else None
        if isinstance(item, h5py.Group):
            for side in np.ravel(item.attrs.get("shape", ())):
                check_size("limit.side", path, side, _guard.MOST_PIXELS)
            _inspect(path, item)
        elif item is None or item.is_virtual or item.external:
            raise InputError.of("hdf5.link", path=path, name=name)
        else:
            size = math.prod(item.shape or ()) * max(item.dtype.itemsize / 8, 1)
            check_size("limit.array", path, size, _guard.MOST_VALUES, name=item.name)
            if name not in _SPARSE_PARTS:
                check_size("limit.side", path, max(item.shape or [0]), _guard.MOST_PIXELS)


def read_hdf5(path: Path, reading: ImageReading) -> AnnData:
    """The file's groups tell which program wrote it; its ending does not."""
    with parsing(path, "AnnData or other HDF5"), h5py.File(path) as file:
        groups = list(file)
        if "matrix" not in groups and not {"obs", "var"} <= set(groups):
            raise InputError.of("hdf5.other" if groups else "hdf5.empty", path=path, groups=groups)
    if "matrix" not in groups:
        return _read_h5ad(path, reading)
    if reading.layer is not None:
        raise InputError.of("image.no_layers", path=path)
    return read_visium(path)


def _read_h5ad(path: Path, reading: ImageReading) -> AnnData:
    with parsing(path, "AnnData"):
        with h5py.File(path) as file:
            _inspect(path, file)
        image = anndata.read_h5ad(path)
        matrices = [image.X, image.layers.get(reading.layer, image.X)]
        for matrix in filter(sparse.issparse, matrices):
            matrix.check_format(full_check=True)  # SciPy trusts indices, and would crash
    if matrices[1] is None or 0 in image.shape or matrices[1].dtype.kind not in "fiub":
        raise InputError.of("hdf5.no_matrix", path=path)
    try:
        restore_intensities(image, reading.layer)
    except InputError as error:
        raise InputError.of("image.in_file", path=path, cause=error.finding) from error
    obs = image.obs.set_axis(column_names(path, image.obs.columns), axis=1)
    if not {"x", "y"} <= set(obs.columns) and "spatial" in image.obsm:
        spatial = np.asarray(image.obsm["spatial"])
        if spatial.ndim != 2 or spatial.shape[1] not in (2, 3):
            raise InputError.of("hdf5.spatial", path=path)
        obs = obs.assign(**dict(zip("xyz", spatial.T, strict=False)))
    image.obs = merge_labels(path, with_coordinates(path, obs), reading.keep_case)
    if image.var_names.has_duplicates:
        repeats = image.var_names[image.var_names.duplicated()]
        warn(Finding("hdf5.repeated", path=path, count=len(repeats), names=repeats))
        image.var_names = unique_names(list(image.var_names))
    if "mz" not in image.var.columns:
        counted = list(image.var_names) == [str(n) for n in range(image.n_vars)]
        column = next((c for c in image.var.columns if parse_mz(f"{c} 100.5")), None)
        masses = [parse_mz(m) for m in (image.var[column] if column else image.var_names)]
        if None not in masses and (column or not counted):
            image.var["mz"] = masses
    return image


def read_visium(path: Path) -> AnnData:
    """A Space Ranger folder, or the matrix file in it. Coordinates are in image pixels."""
    if path.is_dir():
        found = without_shadows([*path.glob(f"*{_MATRIX}"), *path.glob(f"outs/{_MATRIX}")])
        if not found:  # Visium HD has a folder for each size of bin
            places = ("", "binned_outputs/", "outs/binned_outputs/")
            found = sorted(file for up in places for file in path.glob(f"{up}square_*/{_MATRIX}"))
            if len(found) > 1:
                raise InputError.of("hdf5.bins", path=path, folders=[file.parent for file in found])
        if len(found) != 1:
            raise InputError.of("hdf5.not_visium", path=path, matrix=_MATRIX)
        path = found[0]
    with parsing(path, "a Space Ranger matrix"), h5py.File(path) as file:
        _inspect(path, file)
        group = file["matrix"]
        barcodes = pd.Index(group["barcodes"].asstr()[:])
        names, ids = (group["features"][key].asstr()[:] for key in ("name", "id"))
        arrays = tuple(group[key][:] for key in ("data", "indices", "indptr"))
        counts = sparse.csr_matrix(arrays, shape=(len(barcodes), len(names)))
        counts.check_format(full_check=True)
        types = group["features"].get("feature_type")
        kinds = np.full(len(names), _GENES) if types is None else types.asstr()[:]
        # Antibodies are counted on another scale, and may have the names of their genes.
        if (genes := kinds == _GENES).any() and not genes.all():
            counts, names, ids = counts[:, genes], names[genes], ids[genes]
            others = pd.unique(kinds[~genes])
            warn(Finding("hdf5.not_genes", path=path, count=(~genes).sum(), kinds=others))
        var = pd.DataFrame({"gene_id": ids}, index=unique_names(list(names)))
    spots, source = _positions(path.parent)
    if len(lost := barcodes[~barcodes.isin(spots.index)]):
        raise InputError.of("hdf5.unplaced", path=path, spots=source, count=len(lost), names=lost)
    obs = spots.loc[barcodes, ["x", "y", "array_row", "array_col", "in_tissue"]]
    return set_visium_unit(AnnData(counts, obs=obs.rename_axis(None), var=var))


def _positions(folder: Path) -> tuple[pd.DataFrame, Path]:
    tried = [folder / "spatial" / name for name in _POSITIONS]
    path = next((file for file in tried if file.is_file()), None)
    if path is None:
        raise InputError.of("hdf5.no_positions", path=tried[0])
    names = ["barcode", "in_tissue", "array_row", "array_col", "y", "x"]
    if is_parquet(path):
        table = read_parquet(path)
        table = table.rename(columns={"pxl_row_in_fullres": "y", "pxl_col_in_fullres": "x"})
        if absent := [name for name in names if name not in table.columns]:
            raise InputError.of("hdf5.no_column", path=path, absent=absent)
    else:
        cells = read_cells(path, Reading())
        titled = any(row[0].strip().lower() == "barcode" for row in cells.head(1))
        table = tabulate(under(names, cells[int(titled) :]), numeric=lambda n: n != "barcode")
    spots = with_coordinates(path, table).set_index("barcode")
    if spots.index.has_duplicates:
        repeats = spots.index[spots.index.duplicated()]
        raise InputError.of("hdf5.repeated_barcode", path=path, names=repeats)
    return spots, path
