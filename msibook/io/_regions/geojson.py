"""Outlines in GeoJSON (RFC 7946), with the properties that QuPath gives its objects."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

from ..._core.errors import InputError
from ..._core.findings import Finding
from .._guard import first_bytes, parsing
from .._tables.labels import column_names, merge_labels
from .._tables.text import text_lines
from .qupath import describe, settle
from .sections import unmixed
from .shapes import Outlines, enclosed, repair_note

# QuPath has named an object's kind in three ways: objectType, object_type and, at first, id.
_DETECTION = re.compile(r"(path)?(detection|cell|tile)(object)?", re.IGNORECASE)
_WITHOUT_AREA = ("Point", "MultiPoint", "LineString", "MultiLineString")


def is_geojson(path: Path) -> bool:
    if path.name.lower().removesuffix(".gz").endswith((".geojson", ".json")):
        return True
    start = first_bytes(path).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    return bool(re.match(rb'\s*(\[\s*)?\{\s*"', start))


def load_json(path: Path) -> Any:
    text = "".join(text_lines(path))
    with parsing(path, "GeoJSON"):
        return json.loads(text)


def read_geojson(source: object, content: Any, keep_case: bool) -> Outlines:
    """An outline for each feature with an area. They are counted from 1, in the file's order."""
    features = dict(enumerate(_features(source, content), 1))
    detections = [number for number, feature in features.items() if _is_detection(feature)]
    notes = []
    if 0 < len(detections) < len(features):
        notes.append(Finding("geojson.detections", count=len(detections)))
        for number in detections:
            del features[number]
    drawn, repaired, planes = {}, [], set()
    for number, feature in features.items():
        place = Finding("image.row", unit="feature", number=number)
        shape, was_invalid = _shape(feature.get("geometry"), source, place)
        if not shape.is_empty:
            drawn[number] = describe(shape, _properties(feature), source, place)
            planes.add(_plane(feature["geometry"]))
            if was_invalid:
                repaired.append(place)
    if not drawn:
        raise InputError.of("geojson.no_area", source=source, count=len(features))
    if len(planes) > 1:
        raise InputError.of("geojson.planes", source=source, count=len(planes))
    if lost := len(features) - len(drawn):
        notes.append(Finding("geojson.lines", count=lost))
    if not (kept := settle(drawn)):
        raise InputError.of("geojson.all_ignored", source=source, count=len(drawn))
    if ignored := len(drawn) - len(kept):
        notes.append(Finding("geojson.ignored", count=ignored))
    shapes = np.array([own.shape for own in kept.values()])
    labels = pd.DataFrame([own.labels for own in kept.values()], pd.Index(kept, name="feature"))
    labels = unmixed(labels.dropna(axis=1, how="all"))
    labels = labels.set_axis(column_names(source, labels.columns), axis=1)
    labels = merge_labels(source, labels, keep_case)
    return Outlines(shapes, labels, notes + repair_note(repaired), _roi_names(labels))


def _features(source: object, content: Any) -> Iterator[dict[str, Any]]:
    """Those of a collection or a list, or the only one, each before its children."""
    waiting = [content]
    while waiting:
        item = waiting.pop()
        if isinstance(item, list):
            waiting += reversed(item)
        elif isinstance(item, dict) and isinstance(item.get("features"), list):
            waiting.append(item["features"])
        elif isinstance(item, dict) and (item.get("type") == "Feature" or "geometry" in item):
            if _properties(item).get("objectType") != "root":
                yield item
            waiting.append(_properties(item).get("childObjects") or item.get("childObjects") or [])
        elif isinstance(item, dict) and ("coordinates" in item or "geometries" in item):
            yield {"geometry": item}
        else:
            raise InputError.of("geojson.not_a_feature", source=source, text=str(item)[:60])


def _properties(feature: dict[str, Any]) -> dict[str, Any]:
    properties = feature.get("properties")
    return properties if isinstance(properties, dict) else {}


def _is_detection(feature: dict[str, Any]) -> bool:
    properties = _properties(feature)
    kind = properties.get("objectType") or properties.get("object_type") or feature.get("id")
    return bool(_DETECTION.fullmatch(str(kind)))


def _plane(geometry: dict[str, Any]) -> tuple[str, str]:
    plane = geometry["plane"] if isinstance(geometry.get("plane"), dict) else {}
    return str(plane.get("z", 0)), str(plane.get("t", 0))


def _shape(geometry: Any, source: object, place: Finding) -> tuple[Any, bool]:
    """A valid shape, empty if it has no area, and whether it had to be repaired."""
    try:
        parts = [[_vertices(ring) for ring in rings] for rings in _polygons(geometry) if len(rings)]
    except (KeyError, IndexError, TypeError, ValueError, OverflowError):
        raise InputError.of("geojson.geometry", source=source, place=place) from None
    areas, repaired = [], False
    for rings in parts:
        filled, faults = zip(*(enclosed(ring, source, place) for ring in rings), strict=True)
        areas.append(filled[0].difference(shapely.union_all(filled[1:])))  # the rest are holes
        repaired |= any(faults)
    return shapely.union_all(areas), repaired


def _polygons(geometry: Any) -> Iterator[Any]:
    """The coordinates of each polygon in a geometry."""
    waiting = [] if geometry is None else [geometry]
    while waiting:
        part = waiting.pop()
        if part["type"] == "GeometryCollection":
            waiting += part["geometries"]
        elif part["type"] == "Polygon":
            yield part["coordinates"]
        elif part["type"] == "MultiPolygon":
            yield from part["coordinates"]
        elif part["type"] not in _WITHOUT_AREA:
            raise ValueError(part["type"])


def _vertices(ring: Any) -> np.ndarray:
    vertices = np.array(ring, float)
    if len(vertices) and vertices.ndim != 2:
        raise ValueError("not a list of points")
    return vertices[:, [0, 1]] if len(vertices) else np.empty((0, 2))


def _roi_names(labels: pd.DataFrame) -> list[str]:
    """An outline's name, with its class if that name has several; else its class and a number.

    A name that occurs under several parents, as 'left' may in each mouse, follows its parent's.
    """
    table = labels.reindex(columns=["classification", "name", "parent"]).astype(object)
    reused = table.groupby("name")["parent"].transform("nunique") > 1
    table.loc[reused, "name"] = table["parent"].astype(str) + " " + table["name"].astype(str)
    table = table.drop(columns="parent")
    table = table.where(table.notna(), None)
    classes = Counter(name for _, name in table.drop_duplicates().itertuples(index=False))
    taken, counts, names = set(map(str, classes)), Counter[Any](), []
    for kind, name in table.itertuples(index=False):
        if name is not None:
            names.append(str(name) if classes[name] == 1 or kind is None else f"{name} {kind}")
            continue
        stem = "outline" if kind is None else kind
        counts[stem] += 1
        while f"{stem} {counts[stem]}" in taken:
            counts[stem] += 1
        names.append(f"{stem} {counts[stem]}")
    return names
