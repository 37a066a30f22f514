"""How each kind of value is typed on the command line."""

import math
import os
import re
from argparse import ArgumentTypeError
from collections.abc import Callable
from functools import partial
from typing import Any

from .._core.findings import Finding


def path(text: str) -> str:
    if not text:
        raise ArgumentTypeError(Finding("typed.empty_path"))
    return os.path.abspath(os.path.expanduser(text))


def _column(text: str) -> str | None:
    return None if text.lower() == "none" else text


def _mz(text: str) -> str:
    return path(text) if text and os.path.isfile(path(text)) else text


def _number_or_word(text: str) -> int | str:
    return int(text) if text.removeprefix("-").isdecimal() else text


def _number(text: str) -> float:
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise ArgumentTypeError(Finding("typed.number", text=text))


def _probability(text: str) -> float:
    if not 0 < (value := _number(text)) < 1:
        raise ArgumentTypeError(Finding("typed.probability", text=text))
    return value


def _region(text: str) -> tuple[float, ...]:
    if text.count(":") != 1:
        raise ArgumentTypeError(Finding("typed.region", text=text))
    return tuple(map(_number, text.split(":")))


def _levels(items: list[str]) -> dict[str, str]:
    return dict(_pair(item, "tissue=stroma") for item in items)


def _counts(items: list[str]) -> int | list[int] | dict[str, int]:
    """One count for all ranks, one for each, or counts by the rank's name."""
    items = [part for item in items for part in item.split(",")]
    if all(item.isdecimal() for item in items):
        return int(items[0]) if len(items) == 1 else [int(item) for item in items]
    pairs = [_pair(item, "Species=2", whole=True) for item in items]
    return {rank: int(count) for rank, count in pairs}


def _per_file(items: list[str], read: Callable[[str], Any]) -> Any:
    """One setting for all files, or settings by the name of the file."""
    if len(items) == 1 and not re.match(r"[^=]+\.\w+=", items[0]):
        return read(items[0])
    return {file: read(text) for file, text in (_pair(item, "samples.csv=2") for item in items)}


def _pair(item: str, example: str, whole: bool = False) -> tuple[str, str]:
    name, _, value = item.partition("=")
    if not name or not value or (whole and not value.isdecimal()):
        raise ArgumentTypeError(Finding("typed.pair", example=example, text=item))
    return name, value


_MANY = {"nargs": "+", "action": "extend"}

# What a notebook may say that an option takes, with the settings of argparse for it.
FORMS: dict[str, dict[str, Any]] = {
    "text": {},
    "file": {"type": path, "metavar": "FILE"},
    "folder": {"type": path, "metavar": "DIR"},
    "column": {"type": _column, "metavar": "COLUMN"},
    "number": {"type": _number, "metavar": "X"},
    "whole number": {"type": int, "metavar": "N"},
    "number or word": {"type": _number_or_word, "metavar": "N|WORD"},
    "probability": {"type": _probability, "metavar": "X"},
    "numbers": {"nargs": "+", "type": _number, "metavar": "X"},
    "two numbers": {"nargs": 2, "type": _number, "metavar": ("X", "Y")},
    "names": _MANY | {"metavar": "NAME"},
    "numbers or file": _MANY | {"type": _mz, "metavar": "X|FILE"},
    "regions": _MANY | {"type": _region, "metavar": "LOW:HIGH"},
    "levels": _MANY | {"metavar": "COLUMN=LEVEL"},
    "counts": _MANY | {"metavar": "N|RANK=N"},
    "per file": {"action": "append", "metavar": "[FILE=]NAME"},
    "line per file": {"action": "append", "metavar": "[FILE=]N"},
}
# The items of these become one value, once all have been read.
GATHERED: dict[str, Callable[[list[str]], Any]] = {
    "levels": _levels,
    "counts": _counts,
    "per file": partial(_per_file, read=_column),
    "line per file": partial(_per_file, read=_number_or_word),
}
