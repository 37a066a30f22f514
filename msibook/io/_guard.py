"""What every reader shares: size limits, and the wording of refusals and warnings."""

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
MOST_POINTS = 100_000_000  # in one spectrum
MOST_SPAN = 1_000_000  # pixels along one side of an imzML image


def existing(path: Any, *, folder: bool = False) -> Path:
    """The path of a regular file, or of a folder where one may be given."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file, not a {type(path).__name__}.")
    found = Path(os.path.expanduser(path))
    if os.path.isdir(found) and not folder:
        raise InputError(f"{found} is a folder. Give the file inside it.")
    if not os.path.isdir(found) and not os.path.isfile(found):
        raise InputError(f"There is no file {found}. Check its name and folder.")
    return found


def check_size(source: object, count: float, most: int, what: str, remedy: str) -> None:
    if count > most:
        raise InputError(f"{source} has {count:,.0f} {what}; the limit is {most:,}. {remedy}")


def check_shape(source: object, pixels: int, features: int) -> None:
    """Refuse a table of intensities that is too large, before making it."""
    check_size(source, pixels, MOST_PIXELS, "pixels", "Export one region at a time.")
    what = f"values ({pixels:,} pixels by {features:,} features)"
    check_size(source, pixels * features, MOST_VALUES, what, "Choose fewer features with mz=.")


@contextmanager
def parsing(path: Path, kind: str) -> Iterator[None]:
    """Around another library's parser, which may raise anything at a damaged file."""
    try:
        yield
    except (InputError, Warning):
        raise
    except PermissionError as error:
        raise InputError(f"You have no permission to read {path}. Ask its owner.") from error
    except MemoryError as error:
        raise InputError(
            f"{path} needs more memory than is free, or is damaged. Export a part of it."
        ) from error
    except Exception as error:
        cause = f"{type(error).__name__}: {str(error)[:200]}"
        raise InputError(
            f"{path} cannot be read as {kind} ({cause}). Copy or export it again."
        ) from error
