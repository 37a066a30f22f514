"""The stored form: ZIP archives of one JSON file and NumPy arrays, never pickle."""

import contextlib
import json
import math
import os
import uuid
import zipfile
import zlib
from collections import defaultdict
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ..._core.errors import InputError

VERSION = 4


def write_archive(path: Path, kind: str, content: dict[str, Any], *, replace: bool = True) -> None:
    """Write whole or not at all. Arrays may be anywhere in ``content``.

    Without ``replace``, a file that is there stays, even if it appeared only a moment ago.
    """
    temporary = path.with_name(f".{path.name}.{uuid.uuid4().hex}.part")
    try:
        with open(temporary, "wb") as file:
            with zipfile.ZipFile(file, "w") as archive:
                header = {"format": f"msibook {kind}", "version": VERSION}
                _write_content(archive, header | content)
            file.flush()
            os.fsync(file.fileno())
        if replace:
            os.replace(temporary, path)
        else:
            with contextlib.suppress(FileExistsError):
                _create(temporary, path)
    except OSError as error:
        raise InputError.of("stored.cannot_write", path=path, cause=error.strerror) from error
    finally:
        if temporary.exists():
            temporary.unlink()


def _write_content(archive: zipfile.ZipFile, content: dict[str, Any]) -> None:
    """Arrays of one type go end to end in one entry: small entries are slow."""
    parts: dict[np.dtype, list[np.ndarray]] = defaultdict(list)
    lengths: dict[np.dtype, int] = defaultdict(int)
    name = cache(lambda dtype: f"arrays/{dtype.name}.npy")

    def store(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        if not isinstance(value, np.ndarray):
            return str(value)
        start = lengths[value.dtype]
        parts[value.dtype].append(value)
        lengths[value.dtype] += value.size
        return {"$array": name(value.dtype), "start": start, "shape": value.shape}

    archive.writestr("content.json", json.dumps(content, default=store))
    for dtype, arrays in parts.items():
        with archive.open(name(dtype), "w", force_zip64=True) as entry:
            np.lib.format.write_array(entry, np.concatenate(arrays, axis=None), allow_pickle=False)


def _create(temporary: Path, path: Path) -> None:
    try:
        os.link(temporary, path)
    except FileExistsError:
        raise
    except OSError:  # some file systems have no links; there a reader may find the file torn
        with open(path, "xb") as file:
            file.write(temporary.read_bytes())


def read_archive(path: Path, kind: str) -> dict[str, Any]:
    if not path.is_file():
        raise InputError.of("stored.no_file", path=path)
    try:
        with zipfile.ZipFile(path) as archive:

            @cache
            def load(name: str) -> np.ndarray:
                with archive.open(name) as entry:
                    return np.lib.format.read_array(entry, allow_pickle=False)

            def fetch(value: dict[str, Any]) -> Any:
                if "$array" not in value:
                    return value
                whole = load(value["$array"])
                if "start" not in value:  # the array has an entry to itself
                    return whole
                start, shape = value["start"], value["shape"]
                return whole[start : start + math.prod(shape)].reshape(shape)

            text = archive.read("content.json")
            header = json.loads(text)
            if header["format"] != f"msibook {kind}":
                raise KeyError("format")
            newer = header["version"] > VERSION
            content = {} if newer else json.loads(text, object_hook=fetch)
    except (
        zipfile.BadZipFile, zlib.error, KeyError, TypeError, ValueError, EOFError, OSError,
        IndexError, MemoryError, RuntimeError,
    ) as error:  # fmt: skip
        raise InputError.of("stored.damaged", path=path, what=kind) from error
    if newer:
        raise InputError.of("stored.newer", path=path, version=header["version"], newest=VERSION)
    return content
