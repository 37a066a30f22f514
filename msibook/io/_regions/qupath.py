"""What QuPath says of its objects: their labels, their parents, and which are not tissue."""

import ast
import json
import re
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import shapely

from ..._core.errors import InputError
from ..._core.findings import Finding
from ..._core.frame import SECTION_KEYS
from .._tables.labels import tidy
from .shapes import NESTED

_NOT_LABELS = re.compile("object_?[tT]ype|isLocked|isMissing|color(RGB)?|id|measurements")
_OBJECTS = ("classification", "metadata")
_ARRAY = re.compile(r"array\((\[[^][]*\])[^()]*\)")  # as NumPy writes a list
_IGNORED = re.compile(r"\*(:|$)")  # as Ignore*, or a class that is derived from it
_CONTAINER = "region*"  # drawn round other annotations, and not over what is to be left out


class Drawn(NamedTuple):
    """One object of a file."""

    shape: Any
    labels: dict[str, Any]
    metadata: dict[str, Any]
    is_missing: bool  # a core of a microarray, which was lost

    @property
    def is_ignored(self) -> bool:
        return self.is_missing or bool(_IGNORED.search(str(self.labels["classification"])))


def describe(shape: Any, properties: dict[str, Any], source: object, place: Finding) -> Drawn:
    """Measurements are not labels."""
    kind, metadata = (_parsed(properties.get(key), source, place) for key in _OBJECTS)
    if isinstance(kind, dict):
        kind = kind["names"] if isinstance(kind.get("names"), list) else kind.get("name")
    kind = ": ".join(map(str, kind)) if isinstance(kind, list) else kind
    own = {key: value for key, value in properties.items() if not _NOT_LABELS.fullmatch(str(key))}
    own |= {"classification": kind, "metadata": metadata}
    labels = {"classification": None, "name": None} | _plain(own)
    is_missing = str(properties.get("isMissing")).lower() in ("true", "1", "1.0")
    entries = _plain(metadata) if isinstance(metadata, dict) else {}
    return Drawn(shape, labels, entries, is_missing)


def _plain(properties: dict[Any, Any]) -> dict[str, Any]:
    return {
        str(name): (tidy(value) or None) if isinstance(value, str) else value
        for name, value in properties.items()
        if tidy(str(name)) and not isinstance(value, dict | list)
    }


def _parsed(value: Any, source: object, place: Finding) -> Any:
    """An object that a data frame has turned into JSON or Python text. It is never run."""
    if not (isinstance(value, str) and value.lstrip().startswith("{")):
        return value
    for parse in (json.loads, ast.literal_eval):
        with suppress(SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
            if isinstance(found := parse(_ARRAY.sub(r"\1", value.strip())), dict):
                return found
    raise InputError.of("geojson.as_text", source=source, place=place, text=value[:60])


def settle(objects: dict[int, Drawn]) -> dict[int, Drawn]:
    """The outlines of tissue, with what they inherit, and without the areas that are ignored.

    QuPath's usual export is flat, so an object's parents are those that it lies in.
    """
    around, crossing = _neighbours(objects)
    has_parents = any(objects[up].labels["name"] is not None for n in objects for up in around[n])
    kept = {}
    for number, own in objects.items():
        above = [objects[up] for up in around[number]]
        if own.is_ignored or any(up.is_missing for up in above):
            continue
        cuts = [
            objects[other].shape
            for other in crossing[number]
            if objects[other].is_ignored and _cuts(objects[other], other, number, around)
        ]
        labels = own.labels | {k: v for k, v in own.metadata.items() if own.labels.get(k) is None}
        if any(label is not None for label in labels.values()):  # else it yields to any other
            for up in above:
                labels |= {k: v for k, v in up.metadata.items() if labels.get(k) is None}
            if has_parents and labels.get("parent") is None:
                names = (one.labels["name"] for one in (*above, own))
                labels["parent"] = next((name for name in names if name is not None), None)
        shape = own.shape.difference(shapely.union_all(cuts)) if cuts else own.shape
        if not shape.is_empty:
            kept[number] = own._replace(shape=shape, labels=labels)
    return kept


def _cuts(ignored: Drawn, number: int, outline: int, around: dict[int, list[int]]) -> bool:
    """An ignored area is cut out of what it lies in or crosses, but not of what lies in it."""
    if ignored.is_missing or str(ignored.labels["classification"]).lower() == _CONTAINER:
        return outline in around[number]
    return number not in around[outline]


def _neighbours(objects: dict[int, Drawn]) -> tuple[dict[int, list[int]], dict[int, list[int]]]:
    """For each object, the larger ones it lies in, smallest first; and those that it meets."""
    around: dict[int, list[int]] = {number: [] for number in objects}
    crossing: dict[int, list[int]] = {number: [] for number in objects}
    numbers, drawn = list(objects), list(objects.values())
    shapes = np.array([own.shape for own in drawn])
    inner, outer = shapely.STRtree(shapes).query(shapes, predicate="intersects")
    # Only an object that is named, has metadata or is ignored can matter to another.
    matter = np.array([bool(o.labels["name"] or o.metadata or o.is_ignored) for o in drawn])
    chosen = (inner != outer) & (matter[inner] | matter[outer])
    inner, outer, area = inner[chosen], outer[chosen], shapely.area(shapes)
    overlap = shapely.area(shapely.intersection(shapes[inner], shapes[outer]))
    nested = (overlap >= NESTED * area[inner]) & (overlap < NESTED * area[outer])
    for at in np.argsort(area[outer], kind="stable"):
        if _same_section(drawn[inner[at]], drawn[outer[at]]):
            one, other = numbers[inner[at]], numbers[outer[at]]
            crossing[one].append(other)
            if nested[at]:
                around[one].append(other)
    return around, crossing


def _same_section(one: Drawn, other: Drawn) -> bool:
    first, second = (
        {k.lower(): v for k, v in (o.metadata | o.labels).items()} for o in (one, other)
    )
    pairs = ((first.get(key), second.get(key)) for key in SECTION_KEYS)
    return all(None in pair or str(pair[0]).lower() == str(pair[1]).lower() for pair in pairs)
