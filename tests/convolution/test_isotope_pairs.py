"""An M+1 peak has its parent's fold change, so real tissue gives a truth for a sparse ion."""

import numpy as np
import pandas as pd
import pytest

import msibook as mb
from msibook._core.grid import rescale_grid
from msibook._core.mz import CARBON_13


def bright_and_dim(image, parent):
    """Eight tiles of 100 pixels from each outer third by the parent, and its log fold change."""
    cells = rescale_grid(image.obs["x"], image.obs["y"]).cells // 10
    table = image.obs[["x", "y"]].join(image.to_df()).assign(roi=1000 * cells[:, 0] + cells[:, 1])
    tiles = table.groupby("roi")[parent]
    whole = (tiles.size() == 100) & (tiles.agg(np.count_nonzero) >= 98)
    levels = np.log(tiles.mean()[whole]).sort_values()
    ranks = np.linspace(0, max(len(levels) / 3, 8) - 1, 8).round().astype(int)
    dim, bright = levels.iloc[ranks], levels.iloc[-1 - ranks]
    table = table[table.roi.isin(pd.concat([dim, bright]).index)]
    return table.assign(bright=table.roi.isin(bright.index)), bright.mean() - dim.mean()


@pytest.mark.parametrize(
    ("source", "mz"),
    [(2, 703.575), (2, 734.569), (5, 703.575), (5, 734.569), (None, 741.531), (None, 772.525)],
)
def test_an_isotope_keeps_its_fold_change_under_a_known_limit(real_data, source, mz):
    real_data("tumours" if source else "bladder")
    image = mb.datasets.load_tumour(source) if source else mb.datasets.load_bladder()
    parent, isotope = ((image.var.mz - own).abs().idxmin() for own in (mz, mz + CARBON_13))
    assert image.var.mz[isotope] - CARBON_13 == pytest.approx(image.var.mz[parent], rel=3e-6)
    table, truth = bright_and_dim(image, parent)
    estimates = []
    for share in (0, 0.3, 0.6):
        values = table[isotope].where(table[isotope] >= table[isotope].quantile(share), 0)
        pixels = table.assign(**{isotope: values})
        result = mb.fold_change(pixels, "~ bright", subject=None, features=[isotope], seed=0)
        estimates.append(result.table.log_fc.item())
    assert estimates == pytest.approx(3 * [truth], abs=0.25)
