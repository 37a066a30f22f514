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
from .._guard import first_bytes, parsing
from .._tables.labels import column_names, merge_labels, tidy
from .._tables.text import text_lines
from .shapes import Outlines, enclosed, repair_note

# QuPath has named an object's kind in three ways: objectType, object_type and, at first, id.
_DETECTION = re.compile(r"(path)?(detection|cell|tile)(object)?", re.IGNORECASE)
_NOT_LABELS = {"objectType", "object_type", "isLocked", "isMissing", "color", "colorRGB", "id"}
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
        notes.append(f"{len(detections):,} detection(s), such as cells, were left out")
        for number in detections:
            del features[number]
    shapes, rows, repaired, planes = [], {}, [], set()
    for number, feature in features.items():
        shape, was_invalid = _shape(feature.get("geometry"), f"{source}, feature {number}")
        if not shape.is_empty:
            shapes.append(shape)
            rows[number] = _labels(_properties(feature))
            planes.add(_plane(feature["geometry"]))
            if was_invalid:
                repaired.append(f"feature {number}")
    if not shapes:
        raise InputError(
            f"{source} has no outline with an area, among {len(features)} feature(s). Draw the "
            "regions as polygons, not as points or lines, and export the annotations."
        )
    if len(planes) > 1:
        raise InputError(
            f"{source} has outlines on {len(planes)} planes of a stack. Export one plane at a time."
        )
    if lost := len(features) - len(shapes):
        notes.append(f"{lost:,} feature(s) have no area, as points and lines, and were left out")
    labels = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="feature"))
    labels = labels.dropna(axis=1, how="all")
    for name in labels.columns:
        if pd.api.types.infer_dtype(labels[name]).startswith("mixed"):
            labels[name] = labels[name].map(str, na_action="ignore")
    labels = labels.set_axis(column_names(source, labels.columns), axis=1)
    labels = merge_labels(source, labels, keep_case)
    return Outlines(np.array(shapes), labels, notes + repair_note(repaired), _roi_names(labels))


def _features(source: object, content: Any) -> Iterator[dict[str, Any]]:
    """Those of a collection or a list, or the only one; each is followed by its children."""
    waiting = [content]
    while waiting:
        item = waiting.pop()
        if isinstance(item, list):
            waiting += reversed(item)
        elif isinstance(item, dict) and isinstance(item.get("features"), list):
            waiting.append(item["features"])
        elif isinstance(item, dict) and (item.get("type") == "Feature" or "geometry" in item):
            properties = _properties(item)
            if properties.get("objectType") != "root":
                yield item
            waiting.append(properties.get("childObjects") or item.get("childObjects") or [])
        elif isinstance(item, dict) and ("coordinates" in item or "geometries" in item):
            yield {"geometry": item}
        else:
            raise InputError(
                f"{source} is not GeoJSON: {str(item)[:60]!r} is neither a feature nor a "
                "collection of them. In QuPath, export the annotations as GeoJSON."
            )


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


def _shape(geometry: Any, where: str) -> tuple[Any, bool]:
    """A valid shape, empty if it has no area, and whether it had to be repaired."""
    areas, repaired = [], False
    for rings in _polygons(geometry, where):
        filled, faults = zip(*(enclosed(ring, where) for ring in rings), strict=True)
        areas.append(filled[0].difference(shapely.union_all(filled[1:])))  # the rest are holes
        repaired |= any(faults)
    return shapely.union_all(areas), repaired


def _polygons(geometry: Any, where: str) -> list[list[np.ndarray]]:
    """The rings of each polygon in a geometry."""
    found, waiting = [], [] if geometry is None else [geometry]
    try:
        while waiting:
            part = waiting.pop()
            if part["type"] == "GeometryCollection":
                waiting += part["geometries"]
            elif part["type"] == "Polygon":
                found.append(part["coordinates"])
            elif part["type"] == "MultiPolygon":
                found += part["coordinates"]
            elif part["type"] not in _WITHOUT_AREA:
                raise ValueError(part["type"])
        return [[_vertices(ring) for ring in rings] for rings in found if len(rings)]
    except (KeyError, IndexError, TypeError, ValueError, OverflowError):
        raise InputError(
            f"{where}: its geometry is not a Polygon or MultiPolygon made of rings of [x, y]. "
            "Export the file again."
        ) from None


def _vertices(ring: Any) -> np.ndarray:
    vertices = np.array(ring, float)
    if len(vertices) and vertices.ndim != 2:
        raise ValueError("not a list of points")
    return vertices[:, [0, 1]] if len(vertices) else np.empty((0, 2))


def _labels(properties: dict[str, Any]) -> dict[str, Any]:
    """The class, the name, and any other plain values. Measurements are not labels."""
    kind = properties.get("classification")
    if isinstance(kind, dict):
        derived = kind.get("names")
        kind = ": ".join(map(str, derived)) if isinstance(derived, list) else kind.get("name")
    labels = {"classification": None, "name": None} | properties | {"classification": kind}
    return {
        name: (tidy(value) or None) if isinstance(value, str) else value
        for name, value in labels.items()
        if name not in _NOT_LABELS and tidy(str(name)) and not isinstance(value, dict | list)
    }


def _roi_names(labels: pd.DataFrame) -> list[str]:
    """An outline's name, with its class if that name has several; else its class and a number."""
    table = labels.reindex(columns=["classification", "name"]).astype(object)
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
