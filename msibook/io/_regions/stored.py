"""Keeping outlines with the data, and the image that they were placed on."""

import json
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from ..._core.frame import (
    OUTLINES,
    SECTION_KEYS,
    frame_of,
    section_columns,
    section_text,
    stored_outlines,
)
from ..._core.pixels import RAW_SUM, describe_pixels, every_feature, summed
from .outlines import as_stored, join_vertices

# In uns: the summed intensity of every pixel, from before those outside the outlines were left out.
BACKDROP = "under_outlines"


def store_outlines(data: Any, vertices: pd.DataFrame) -> None:
    """Add to the outlines that ``data`` already has."""
    if (earlier := stored_outlines(data)) is not None:
        vertices = join_vertices([earlier, vertices])
    if isinstance(data, pd.DataFrame):
        data.attrs = {**data.attrs, OUTLINES: json.dumps(vertices.to_dict("list"))}
    else:
        data.uns[OUTLINES] = vertices


def backdrop(data: Any) -> pd.DataFrame:
    """Each pixel's section, place and summed intensity."""
    if isinstance(data, AnnData) and RAW_SUM in data.obsm:
        total = data.obsm[RAW_SUM][:, 0]
    elif isinstance(data, AnnData) and data.X is not None and not data.isbacked:
        total = summed(data.X)
    else:
        total = np.zeros(len(data))
        if isinstance(data, pd.DataFrame) or data.X is not None:
            features = every_feature(data, ["x", "y"])
            for rows in features.row_chunks() if features.shape[1] else []:
                total[rows] = summed(features.read(rows))
    sections = section_columns(describe_pixels(data)).reindex(columns=list(SECTION_KEYS))
    table = pd.DataFrame({key: _texts(sections[key]) for key in SECTION_KEYS})
    table[["x", "y"]] = frame_of(data).points
    return as_stored(table.assign(total=np.asarray(total, float)), list(SECTION_KEYS))


def _texts(column: pd.Series) -> np.ndarray:
    codes, values = pd.factorize(column, use_na_sentinel=False)
    return np.array([section_text(value) for value in values], object)[codes]


def for_samples(table: pd.DataFrame, obs: pd.DataFrame) -> list[pd.DataFrame]:
    """One image's stored table, with its rows for any sample named for that image's alone."""
    anywhere = (table["sample"] == "").to_numpy()
    named = [table[anywhere].assign(sample=section_text(name)) for name in obs["sample"].unique()]
    return [own for own in (table[~anywhere], *named) if len(own)]
