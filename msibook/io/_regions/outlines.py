"""Filling outlines: which one each pixel's centre lies in."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely

from ..._core.errors import InputError
from ..._core.findings import Finding
from ..._core.frame import Frame, section_columns, section_text
from ..._core.pixels import in_any_case, is_identifier
from ..._core.stats import members
from .._images.coordinates import row_of
from .._tables.cells import Reading
from .placement import Placement, find_affine, read_landmarks
from .sections import match_sections, same_rows, shared_keys
from .shapes import NESTED, Labels, Outlines, check_new, pixel_step
from .stored import join_vertices, vertex_table

_MOST_DISPUTED = 0.5  # of an outline's pixels: more is not two borders that cross
_MOST_OUTSIDE = 0.5  # of the outlines' area

NO_OUTLINE, DISPUTED = -1, -2


def fill_outlines(
    source: object,
    outlines: Outlines,
    obs: pd.DataFrame,
    frame: Frame,
    placement: Placement,
    reading: Reading,
) -> Labels:
    """Place the outlines on each section of the data, and find the pixels in each."""
    sections = match_sections(obs, outlines.labels, reading.keep_case)
    labels = outlines.labels.drop(columns=list(sections.keys.values()))
    landmarks = read_landmarks(placement.landmarks, reading)
    by = list(sections.keys | (shared_keys(obs, landmarks.table) if landmarks else {}))
    has_roi = in_any_case(obs.columns, "roi") or in_any_case(labels.columns, "roi")
    chosen = np.full(len(obs), NO_OUTLINE)
    used, nested = np.zeros(len(labels), bool), False
    tables: list[pd.DataFrame] = []
    rings, fits, notes = [], [], list(outlines.notes)
    for pixels in members(same_rows(obs[by])):
        rows = np.flatnonzero(sections.rows == sections.pixels[pixels[0]])
        if not len(rows):
            continue
        section, points, table = obs.iloc[pixels], frame.points[pixels], labels.iloc[rows]
        if pd.DataFrame(points).duplicated().any():
            raise InputError.of("outlines.shared_coordinates", source=source)
        affine = find_affine(placement, landmarks, section, frame[pixels], reading.keep_case)
        shapes = shapely.make_valid(shapely.transform(outlines.shapes[rows], affine))
        pairs = shapely.STRtree(shapely.points(points)).query(shapes, predicate="intersects")
        misplaced = _misplaced(section[by].iloc[0], shapes, points, placement)
        if not pairs.size:
            raise InputError.of("outlines.missed", source=source, **misplaced)
        if (share := _share_outside(shapes, points)) > _MOST_OUTSIDE:
            notes.append(Finding("outlines.outside", share=share, **misplaced))
        own = _settle(source, shapes, table, pairs, len(pixels))
        chosen[pixels] = np.where(own.chosen < 0, NO_OUTLINE, own.chosen + sum(map(len, tables)))
        used[rows[pairs[0]]], nested = True, nested or own.nested
        notes += own.notes
        if outlines.rois is not None and not has_roi:
            prefix = _prefix(section)
            table = table.assign(roi=[prefix + outlines.rois[row] for row in rows])
        tables.append(table)
        rings.append(vertex_table(shapes, _legend(labels).iloc[rows], section[by]))
        fits.append(affine)
    if not tables:
        key = next(iter(sections.keys))
        raise InputError.of("outlines.no_section", source=source, key=key, names=obs[key].unique())
    if not used.all():
        first = _name(labels, used.argmin())
        notes.append(Finding("outlines.unused", count=(~used).sum(), first=first))
    check_new(source, new := pd.concat(tables), obs)
    joins = Finding("outlines.joins_nested" if nested else "outlines.joins")
    return Labels(source, new, chosen, notes, joins, join_vertices(rings), tuple(fits))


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


def _name(labels: pd.DataFrame, row: Any) -> Finding:
    return Finding("outlines.name", place=row_of(labels, row), label=_legend(labels).iloc[row])


def _misplaced(
    names: pd.Series, shapes: Any, points: np.ndarray, placement: Placement
) -> dict[str, Finding]:
    """What to tell the user if the outlines lie beside the image: where each is, and the remedy."""
    spans = Finding(
        "outlines.spans",
        placed=Finding("outlines.placed") if placement else "",
        section=Finding("outlines.of_section", names=names) if len(names) else "",
        low=points.min(axis=0).tolist(),
        high=points.max(axis=0).tolist(),
        bounds=shapely.total_bounds(shapes).tolist(),
    )
    if placement.landmarks is not None:
        return {"spans": spans, "remedy": Finding("outlines.check_landmarks")}
    remedy = Finding("outlines.check_scale" if placement else "outlines.place")
    return {"spans": spans, "remedy": remedy}


def _share_outside(shapes: Any, points: np.ndarray) -> float:
    half = pixel_step(points) / 2
    image = shapely.box(*points.min(axis=0) - half, *points.max(axis=0) + half)
    return 1 - shapely.area(shapely.intersection(shapes, image)).sum() / shapely.area(shapes).sum()


class _Settled(NamedTuple):
    chosen: np.ndarray
    notes: list[Finding]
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
    nested = (overlap >= NESTED * area[inner]) & (overlap < NESTED * area[outer])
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
    one = _name(labels, here[content[here] == share.argmax()][0])
    other = _name(labels, here[content[here] != share.argmax()][0])
    if share.max() > _MOST_DISPUTED:
        raise InputError.of(
            "outlines.overlap", source=source, one=one, other=other, share=share.max()
        )
    note = Finding("outlines.disputed", count=(chosen == DISPUTED).sum(), one=one, other=other)
    return _Settled(chosen, [note], bool(nested.any()))
