"""Keeping outlines with the data, and the image that they were placed on."""

import json
from typing import Any

import numpy as np
import pandas as pd
import shapely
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
from .sections import same_rows
from .shapes import polygons

# In uns: the summed intensity of every pixel, from before those outside the outlines were left out.
BACKDROP = "under_outlines"


def vertex_table(shapes: Any, legend: pd.Series, section: pd.DataFrame) -> pd.DataFrame:
    """The outlines of one section, as they are stored."""
    parts = [polygons(shape) for shape in shapes]
    rings, part = shapely.get_rings(np.concatenate(parts), return_index=True)
    points, ring = shapely.get_coordinates(rings, return_index=True)
    label = np.repeat(legend.to_numpy(object), [len(own) for own in parts])[part][ring]
    named = section_columns(section.iloc[:1])
    keys = {key: section_text(named[key].iloc[0]) if key in named else "" for key in SECTION_KEYS}
    return pd.DataFrame(keys | {"label": label, "ring": ring, "x": points[:, 0], "y": points[:, 1]})


def join_vertices(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Tables of vertices as one, in which each ring still has a number of its own."""
    joined = pd.concat(tables, ignore_index=True)
    origin = np.repeat(np.arange(len(tables)), [len(table) for table in tables])
    joined["ring"] = same_rows(joined[["ring"]].assign(origin=origin))
    return _as_stored(joined, [*SECTION_KEYS, "label"])


def _as_stored(table: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """With these columns of text as categories, which every version of anndata can write."""
    for name in names:
        codes, levels = pd.factorize(table[name].astype(object))
        table[name] = pd.Categorical.from_codes(codes, pd.Index(levels, dtype=object))
    return table


def store_outlines(data: Any, vertices: Any) -> None:
    """Add to the outlines that ``data`` already has."""
    if (earlier := stored_outlines(data)) is not None:
        vertices = join_vertices([earlier, vertices])
    if isinstance(data, pd.DataFrame):
        data.attrs = {**data.attrs, OUTLINES: json.dumps(vertices.to_dict("list"))}
    else:
        data.uns[OUTLINES] = vertices


def whole_image(data: AnnData) -> pd.DataFrame:
    """The backdrop, stored before pixels are left out: a misplaced outline shows against those."""
    return data.uns[BACKDROP] if BACKDROP in data.uns else backdrop(data)


def backdrop(data: Any) -> pd.DataFrame:
    """Each pixel's section, place and summed intensity."""
    table = pd.DataFrame(index=range(len(data)))
    for key, column in section_columns(describe_pixels(data)).reindex(columns=SECTION_KEYS).items():
        codes, names = pd.factorize(column, use_na_sentinel=False)
        table[key] = np.array([section_text(name) for name in names], object)[codes]
    table[["x", "y"]] = frame_of(data).points
    return _as_stored(table.assign(total=np.asarray(_raw_sum(data), float)), list(SECTION_KEYS))


def _raw_sum(data: Any) -> np.ndarray:
    total = np.zeros(len(data))
    if isinstance(data, AnnData):
        if RAW_SUM in data.obsm:
            return data.obsm[RAW_SUM][:, 0]
        if data.X is None or not data.isbacked:
            return total if data.X is None else summed(data.X)
    features = every_feature(data, ["x", "y"])
    for rows in features.row_chunks() if features.shape[1] else []:
        total[rows] = summed(features.read(rows))
    return total


def join_outlines(study: AnnData, images: list[AnnData], keep_case: bool) -> None:
    """Give the study each image's outlines, under the names that its pixels have there."""
    ends = np.cumsum([len(image) for image in images])
    vertices, backdrops = [], []
    for image, end in zip(images, ends, strict=True):
        if (own := stored_outlines(image)) is not None:
            samples = study.obs["sample"].iloc[end - len(image) : end].unique()
            vertices += _for_samples(own, samples)
            backdrops += _for_samples(image.uns[BACKDROP], samples) if BACKDROP in image.uns else []
    if vertices:
        joined = join_vertices(vertices)
        labels = joined["label"].astype(object)
        folded = labels if keep_case else labels.str.casefold()
        commonest = labels.groupby(folded).transform(lambda own: own.value_counts().index[0])
        study.uns[OUTLINES] = _as_stored(joined.assign(label=commonest), ["label"])
    if backdrops:
        joined = pd.concat(backdrops, ignore_index=True)
        study.uns[BACKDROP] = _as_stored(joined, list(SECTION_KEYS))


def _for_samples(table: pd.DataFrame, samples: Any) -> list[pd.DataFrame]:
    """One image's stored table, with its rows for any sample named for that image's alone."""
    anywhere = (table["sample"] == "").to_numpy()
    named = [table[anywhere].assign(sample=section_text(name)) for name in samples]
    return [own for own in (table[~anywhere], *named) if len(own)]
