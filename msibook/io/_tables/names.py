"""Lists of files and columns, as people type them."""

import os
import re
from collections.abc import Iterable
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import numpy as np

from ..._core.errors import InputError
from ..._core.findings import Option
from ..._core.pixels import find_feature, in_any_case
from ..._core.wildcards import expanded


def as_list(items: Any) -> list[Any]:
    if items is None:
        return []
    return [items] if np.isscalar(items) or isinstance(items, os.PathLike) else list(items)


def as_paths(files: Any) -> list[Path]:
    if hasattr(files, "columns") or hasattr(files, "obs"):  # which would pass for a list of names
        raise InputError.of("file.not_a_path", type=type(files).__name__)
    paths = [Path(own) for file in as_list(files) for own in expanded(os.path.expanduser(file))]
    if not paths:
        raise InputError.of("file.none")
    real = [os.path.realpath(path) for path in paths]
    if twice := [path for at, path in enumerate(paths) if real[at] in real[:at]]:
        raise InputError.of("file.twice", path=twice[0])
    return paths


def mentioned(options: Iterable[Any], names: Iterable[Any]) -> list[Any]:
    """The names that an option gives itself, alone or in a list or at the end of a range."""
    items = [str(item).casefold() for option in options for item in as_list(option)]
    given = {*items, *(part for item in items for part in re.split(r"\s*[,:]\s*", item))}
    return [name for name in names if str(name).casefold() in given]


def choose(names: Iterable[Any], wanted: Any, option: str) -> list[Any]:
    """The names meant by each of ``wanted``: a name, an m/z, ``a,b``, ``first:last`` or ``m*``."""
    known = list(names)
    exact = set(known)

    def expand(item: Any) -> list[Any]:
        if item in exact:
            return [item]
        # Among molecules case matters: CO is not Co.
        if option not in ("features", "metabolites") and (alike := in_any_case(known, item)):
            return [alike]
        text = str(item)
        first, _, last = text.partition(":")
        if first in exact and last in exact:
            start, end = sorted([known.index(first), known.index(last)])
            return known[start : end + 1]
        if "*" in text and (like := [n for n in known if fnmatchcase(str(n), text)]):
            return like
        try:
            return [find_feature(known, item)]
        except InputError as error:
            if "," in text:
                return [name for part in text.split(",") if part for name in expand(part.strip())]
            if error.kind == "pixels.ambiguous_feature":
                raise
            raise InputError.of(
                "roles.unknown", option=Option(option), name=text, names=known
            ) from error

    return list(dict.fromkeys(name for item in as_list(wanted) for name in expand(item)))
