"""Space Ranger's output for one Visium section."""

from pathlib import Path

import h5py
import pandas as pd
from anndata import AnnData
from anndata.utils import make_index_unique
from scipy import sparse


def read_visium(folder: Path) -> AnnData:
    with h5py.File(folder / "filtered_feature_bc_matrix.h5") as file:
        group = file["matrix"]
        barcodes = group["barcodes"].asstr()[:]
        names, ids = (group["features"][key].asstr()[:] for key in ("name", "id"))
        arrays = tuple(group[key][:] for key in ("data", "indices", "indptr"))
    counts = sparse.csr_matrix(arrays, shape=(len(barcodes), len(names)))
    columns = ["barcode", "in_tissue", "array_row", "array_col", "y", "x"]
    spots = pd.read_csv(folder / "spatial/tissue_positions_list.csv", names=columns, index_col=0)
    obs = spots.loc[barcodes, ["x", "y", "array_row", "array_col", "in_tissue"]].rename_axis(None)
    var = pd.DataFrame({"gene_id": ids}, index=make_index_unique(pd.Index(names)))
    return AnnData(counts, obs=obs, var=var)
