"""Opening tables, images and studies."""

from pathlib import Path
from typing import Any

import anndata
import numpy as np
import pandas as pd
from anndata import AnnData

from .._errors import InputError
from .._mz import parse_mz
from ._visium import read_visium


def read_table(path: str | Path) -> pd.DataFrame:
    """Read a delimited table."""
    if not Path(path).is_file():
        raise InputError(f"There is no file {path}.")
    with open(path, encoding="utf-8-sig") as file:
        separator = max(",;\t", key=file.readline().count)
    return pd.read_csv(path, sep=separator, comment="#")


def read_image(path: str | Path, *, spots: str | Path | None = None) -> AnnData:
    """Read a pixel table, a SCiLS pair or a Visium folder."""
    if Path(path).is_dir():
        return read_visium(Path(path))
    table = read_table(path)
    if spots is not None:
        values = table.set_index(table.columns[0]).T
        obs = read_table(spots).set_index("Spot index")
        obs = obs.loc[[int(name.split()[1]) - 1 for name in values.index]].rename_axis(None)
    else:
        values = table[[c for c in table.columns if parse_mz(c) is not None]]
        obs = table.drop(columns=values.columns)
    var = pd.DataFrame({"mz": [parse_mz(c) for c in values]}, index=[str(c) for c in values])
    return AnnData(np.array(values, float), obs=obs.set_axis(obs.index.astype(str)), var=var)


def read_study(sample_sheet: str | Path) -> AnnData:
    """Read the files named in a sample sheet's ``file`` column."""
    images = []
    row: dict[Any, Any]
    for row in read_table(sample_sheet).to_dict("records"):
        image = read_image(Path(sample_sheet).parent / row["file"])
        image.obs = image.obs.assign(**{"sample": Path(row["file"]).stem} | row)
        images.append(image)
    return anndata.concat(images, merge="same", index_unique="-")
