"""A MALDI image of a mouse urinary bladder."""

import warnings

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from ._fetch import fetch


def load_bladder() -> AnnData:
    """Load the bladder: 260 x 134 pixels, some of them off the tissue, by 79 m/z.

    ``obs`` has ``x`` and ``y`` in pixels, and ``segment``: six regions, numbered from 1, that
    spatial shrunken centroids found in the same image. ``var`` has ``mz``.

    Measured by Römpp et al. (2010), doi:10.1002/anie.200905559, and processed by the authors of
    SpaMTP, whose repository has the MIT licence.
    """
    import rdata

    with warnings.catch_warnings():
        # Seurat's classes have no Python equivalent; their slots are all that is needed.
        warnings.filterwarnings("ignore", "Missing constructor")
        seurat = rdata.read_rds(fetch("bladder") / "bladder_annotated.RDS")
    pixels, assay = getattr(seurat, "meta.data"), seurat.assays["Spatial"]
    counts = assay.layers["counts"]
    values = sparse.csc_array((counts.x, counts.i, counts.p), shape=tuple(counts.Dim))
    obs = pd.DataFrame(
        {
            "x": pixels["x_coord"].to_numpy(float),
            "y": pixels["y_coord"].to_numpy(float),
            "segment": pd.Categorical(pixels["ssc"].astype(int)),
        }
    )
    mz = np.asarray(getattr(assay, "meta.data")["raw_mz"], float)
    var = pd.DataFrame({"mz": mz}, index=[f"{value:.4f}" for value in mz])
    return AnnData(values.T.toarray(), obs=obs.rename(index=str), var=var)
