"""Filling outlines: which one each pixel's centre lies in."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely

from ..._core.errors import InputError
from ..._core.frame import SECTION_KEYS, Frame, section_columns, section_text
from ..._core.numbers import listing
from ..._core.pixels import in_any_case, is_identifier
from .._tables.cells import Reading
from .._tables.labels import section_keys, shared_keys
from .placement import OPTIONS, Affine, Placement, find_affine, read_landmarks
from .shapes import Outlines, polygons
from .vertices import pixel_step, same_rows

_NESTED = 0.9  # of an outline's area: one drawn by hand inside another may stray over its edge
_MOST_DISPUTED = 0.5  # of an outline's pixels: more is not two borders that cross
_MOST_OUTSIDE = 0.5  # of the outlines' area

NO_OUTLINE, DISPUTED = -1, -2


class Filled(NamedTuple):
    labels: pd.DataFrame  # a row for each outline in each section
    chosen: np.ndarray  # each pixel's row, or -1
    vertices: pd.DataFrame  # as stored with the data
    fits: list[Affine]
    notes: list[str]
    nested: bool


def fill_outlines(
    source: object,
    outlines: Outlines,
    obs: pd.DataFrame,
    frame: Frame,
    placement: Placement,
    reading: Reading,
) -> Filled:
    """Place the outlines on each section of the data, and find the pixels in each."""
    keys = shared_keys(obs, outlines.labels)
    labels = outlines.labels.drop(columns=[theirs for _, theirs in keys])
    ours, theirs = section_keys(obs, outlines.labels, keys, reading.keep_case)
    landmarks = read_landmarks(placement.landmarks, reading)
    of_landmarks = [] if landmarks is None else shared_keys(obs, landmarks.table)
    by = list(dict.fromkeys(name for name, _ in [*keys, *of_landmarks]))
    chosen = np.full(len(obs), NO_OUTLINE)
    used, nested = np.zeros(len(labels), bool), False
    tables: list[pd.DataFrame] = []
    rings, fits, notes = [], [], list(outlines.notes)
    sections = same_rows(obs[by])
    for pixels in pd.Series(sections).groupby(sections).indices.values():
        rows = np.flatnonzero(theirs == ours[pixels[0]])
        if not len(rows):
            continue
        section, points = obs.iloc[pixels], frame.points[pixels]
        if pd.DataFrame(points).duplicated().any():
            raise InputError(
                f"Some pixels share their coordinates, so {source} cannot tell them apart. Name "
                "each image's outlines in the column 'annotations' of a sample sheet, or give "
                "the outlines, and the data, a column 'sample' or 'z'."
            )
        unit = frame[pixels].um_per_unit
        affine = find_affine(placement, landmarks, section, points, unit, reading.keep_case)
        shapes = shapely.make_valid(shapely.transform(outlines.shapes[rows], affine))
        pairs = shapely.STRtree(shapely.points(points)).query(shapes, predicate="intersects")
        name = f" of {listing(section[by].iloc[0])}" if by else ""
        notes += _check_overlay(source, name, shapes, points, pairs.size > 0, placement)
        own = _settle(source, shapes, labels.iloc[rows], pairs, len(pixels))
        earlier = sum(len(table) for table in tables)
        chosen[pixels] = np.where(own.chosen < 0, NO_OUTLINE, own.chosen + earlier)
        used[rows[pairs[0]]], nested = True, nested or own.nested
        notes += own.notes
        table = labels.iloc[rows]
        if outlines.rois is not None and not _has_roi(obs, labels):
            table = table.assign(roi=[_prefix(section) + outlines.rois[row] for row in rows])
        tables.append(table)
        rings.append(_vertices(shapes, _legend(labels).iloc[rows], section[by]))
        fits.append(affine)
    if not tables:
        key = keys[0][0]
        raise InputError(
            f"No outline of {source} is for a section of the data. Match {key!r} to "
            f"{listing(obs[key].unique(), 3)}, or rename that column."
        )
    if not used.all():
        first = _name(labels, int(used.argmin()))
        notes.append(f"{(~used).sum()} outline(s) hold no pixel, first {first}")
    return Filled(pd.concat(tables), chosen, join_vertices(rings), fits, notes, nested)


def _has_roi(*tables: pd.DataFrame) -> bool:
    return any(in_any_case(table.columns, "roi") for table in tables)


def _prefix(section: pd.DataFrame) -> str:
    """The section's name, since every section has a ``Tumor 1`` of its own."""
    names = section_columns(section).drop_duplicates()
    return "".join(f"{section_text(names[k].iloc[0])} " for k in names if names[k].nunique() == 1)


def _legend(labels: pd.DataFrame) -> pd.Series:
    """What each outline is called on a map: its kind of tissue, rather than its own name."""
    if labels.columns.empty:
        return pd.Series("outline", labels.index)
    kinds = [name for name in labels.columns if not is_identifier(name)] or list(labels.columns)
    name = "classification" if "classification" in kinds else labels[kinds].nunique().idxmin()
    return labels[name].astype(object).map(section_text).replace("", "unclassified")


def _name(labels: pd.DataFrame, row: int) -> str:
    return f"{labels.index.name or 'row'} {labels.index[row]} ({_legend(labels).iloc[row]!r})"


def _check_overlay(
    source: object, name: str, shapes: Any, points: np.ndarray, met: bool, placement: Placement
) -> list[str]:
    """Refuse outlines that miss the image, and note those that lie mostly beside it."""
    low, high = points.min(axis=0), points.max(axis=0)
    left, top, right, bottom = shapely.total_bounds(shapes)
    spans = (
        f"the image{name} spans x {low[0]:g} to {high[0]:g} and y {low[1]:g} to {high[1]:g}, and "
        f"the {'placed ' if placement else ''}outlines x {left:g} to {right:g} and y {top:g} to "
        f"{bottom:g}"
    )
    if placement.landmarks is not None:
        remedy = "check that the landmarks have the units of the outlines and of the image"
    elif placement:
        remedy = "check outline_scale= and outline_offset= against image = scale * slide + offset"
    else:
        remedy = f"if they were drawn on a slide, place them with {OPTIONS}"
    if not met:
        raise InputError(f"No outline of {source} holds a pixel: {spans}; {remedy}.")
    half = pixel_step(points) / 2
    inside = shapely.area(shapely.intersection(shapes, shapely.box(*low - half, *high + half)))
    outside = 1 - inside.sum() / shapely.area(shapes).sum()
    if outside > _MOST_OUTSIDE:
        return [f"{outside:.0%} of the outlined area is outside the image ({spans}); {remedy}"]
    return []


class _Settled(NamedTuple):
    chosen: np.ndarray
    notes: list[str]
    nested: bool


def _settle(
    source: object, shapes: Any, labels: pd.DataFrame, pairs: np.ndarray, count: int
) -> _Settled:
    """One outline for each pixel, from all the ``pairs`` of an outline and a pixel in it.

    An outline yields to one nested in it and, if it has no labels, to any that has. A pixel that
    is then still claimed for different labels gets none. Of outlines with the same labels, the
    largest takes it.
    """
    content, area = same_rows(labels), shapely.area(shapes)
    blank = labels.isna().all(axis=1).to_numpy()
    claims = pd.DataFrame({"outline": pairs[0], "pixel": pairs[1]})
    shared = claims[claims.duplicated("pixel", keep=False)].reset_index()
    rivals = shared.merge(shared[["outline", "pixel"]], on="pixel", suffixes=("", "_rival"))
    rivals = rivals[content[rivals["outline"]] != content[rivals["outline_rival"]]]
    codes, which = np.unique(
        rivals["outline"] * len(shapes) + rivals["outline_rival"], return_inverse=True
    )
    outer, inner = np.divmod(codes, len(shapes))
    overlap = shapely.area(shapely.intersection(shapes[outer], shapes[inner]))
    nested = (overlap >= _NESTED * area[inner]) & (overlap < _NESTED * area[outer])
    yields = blank[outer] | (nested & ~blank[inner])
    claims = claims.drop(index=rivals["index"][yields[which]].unique())
    claims = claims.iloc[np.argsort(-area[claims["outline"]], kind="stable")]
    first = claims.drop_duplicates("pixel")
    chosen = np.full(count, NO_OUTLINE)
    chosen[first["pixel"]] = first["outline"]
    clashes = claims[content[claims["outline"]] != content[chosen[claims["pixel"]]]]
    if clashes.empty:
        return _Settled(chosen, [], bool(nested.any()))
    chosen[clashes["pixel"]] = DISPUTED
    disputed = claims[chosen[claims["pixel"]] == DISPUTED]
    # By labels and not by outline, so that a speck on a border does not refuse the file.
    lost = np.bincount(content[disputed["outline"]], minlength=content.max() + 1)
    share = lost / np.maximum(np.bincount(content[pairs[0]], minlength=len(lost)), 1)
    pixel = disputed["pixel"][content[disputed["outline"]] == share.argmax()].iloc[0]
    here = disputed["outline"][disputed["pixel"] == pixel].to_numpy()
    one = here[content[here] == share.argmax()][0]
    other = here[content[here] != share.argmax()][0]
    both = f"{_name(labels, one)} and {_name(labels, other)}"
    if share.max() > _MOST_DISPUTED:
        raise InputError(
            f"{source}: {both} overlap, and {share.max():.0%} of the pixels with the labels of the "
            "first are claimed for others too. Subtract one outline from the other, or delete one."
        )
    note = (
        f"{(chosen == DISPUTED).sum()} pixel(s) lie in outlines with different labels, such as "
        f"{both}, and got no labels"
    )
    return _Settled(chosen, [note], bool(nested.any()))


def _vertices(shapes: Any, legend: pd.Series, section: pd.DataFrame) -> pd.DataFrame:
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
    return as_stored(joined, [*SECTION_KEYS, "label"])


def as_stored(table: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """With these columns of text as categories, which every version of anndata can write."""
    for name in names:
        codes, levels = pd.factorize(table[name].astype(object))
        table[name] = pd.Categorical.from_codes(codes, pd.Index(levels, dtype=object))
    return table
