"""What every reader shares: size limits, and the refusal of a file that cannot be opened."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .._core.errors import InputError

FilePath = str | os.PathLike[str]

# book/reference/formats.md states these, and a test keeps the two in step.
MOST_BYTES = 8_000_000_000  # a table, after unpacking
MOST_VALUES = 2_000_000_000  # pixels times features
MOST_PIXELS = 50_000_000
MOST_SHEET_CELLS = 200_000_000  # in the rectangle that a workbook's sheet fills
MOST_POINTS = 100_000_000  # in one spectrum
MOST_SPAN = 1_000_000  # pixels along one side of an imzML image


def existing(path: Any, *, folder: bool = False) -> Path:
    """The path of a regular file, or of a folder where one may be given."""
    if not isinstance(path, str | os.PathLike):
        raise InputError.of("file.not_a_path", type=type(path).__name__)
    found = Path(os.path.expanduser(path))
    if os.path.isdir(found) and not folder:
        raise InputError.of("file.is_folder", path=found)
    if not os.path.isdir(found) and not os.path.isfile(found):
        raise InputError.of("file.missing", path=found)
    return found


def check_size(kind: str, source: object, count: float, most: int, **values: Any) -> None:
    if count > most:
        raise InputError.of(kind, source=source, count=count, most=most, **values)


def check_shape(source: object, pixels: int, features: int) -> None:
    """Refuse a table of intensities that is too large, before making it."""
    check_size("limit.pixels", source, pixels, MOST_PIXELS)
    count = pixels * features
    check_size("limit.values", source, count, MOST_VALUES, pixels=pixels, features=features)


@contextmanager
def parsing(path: Path, form: str) -> Iterator[None]:
    """Around another library's parser, which may raise anything at a damaged file."""
    try:
        yield
    except (InputError, Warning):
        raise
    except PermissionError as error:
        raise InputError.of("file.no_permission", path=path) from error
    except MemoryError as error:
        raise InputError.of("file.no_memory", path=path) from error
    except Exception as error:
        cause = f"{type(error).__name__}: {str(error)[:200]}"
        raise InputError.of("file.damaged", path=path, form=form, cause=cause) from error


def first_bytes(path: Path, count: int = 200) -> bytes:
    with parsing(path, "a file"), path.open("rb") as file:
        return file.read(count)
