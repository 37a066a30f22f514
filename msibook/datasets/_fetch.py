"""Finding, downloading and checking the files listed in registry.csv."""

import csv
import os
import time
import warnings
from pathlib import Path

from .._core.errors import InputError, check_choice
from .._core.findings import Finding
from .._core.progress import progress

with warnings.catch_warnings():  # in a notebook, pooch asks for progress widgets that we never use
    warnings.filterwarnings("ignore", "IProgress not found")
    import pooch

_PAUSES = (2.0, 8.0)  # seconds before the second try and the third
_BUSY = (408, 425, 429)  # of the answers that blame the request, these say to try later


def registry() -> dict[str, list[dict[str, str]]]:
    """The ``file``, ``sha256`` and ``url`` of each file, by data set."""
    text = Path(__file__).with_name("registry.csv").read_text(encoding="utf-8")
    sets: dict[str, list[dict[str, str]]] = {}
    for row in csv.DictReader(text.splitlines()):
        sets.setdefault(row["file"].partition("/")[0], []).append(row)
    return sets


def _cache() -> Path:
    return Path(pooch.os_cache("msibook"))


def _files(name: str) -> list[dict[str, str]]:
    sets = registry()
    check_choice("The data set", name, sets)
    return sets[name]


def _complete_copy(files: list[dict[str, str]]) -> Path | None:
    own = os.environ.get("MSIBOOK_DATA")
    for root in [*([Path(own).expanduser()] if own else []), _cache()]:
        if all((root / row["file"]).is_file() for row in files):
            return root
    return None


def available(name: str) -> bool:
    """Whether a data set is on this computer, so that loading it downloads nothing."""
    return _complete_copy(_files(name)) is not None


def fetch(name: str) -> Path:
    """Return the folder of a data set, downloading it if need be.

    The folder named by ``MSIBOOK_DATA`` is tried first and is never written to; then the user's
    cache, where downloads go. Every file's SHA-256 is checked.

    Parameters
    ----------
    name : str
        ``"tumours"``, ``"urothelial"``, ``"bladder"``, ``"muscle"``, ``"transporters"``,
        ``"isolates"``, ``"urine"``, ``"adenoma"`` or ``"sacurine"``.
    """
    files = _files(name)
    root = _complete_copy(files)
    if root is not None and root != _cache():
        for row in files:
            if pooch.file_hash(str(root / row["file"])) != row["sha256"]:
                raise InputError.of("datasets.damaged", path=root / row["file"], url=row["url"])
        return root / name
    pooch.get_logger().setLevel("WARNING")
    for row in progress(files, total=len(files), label=name):
        target = _cache() / row["file"]
        try:
            _download(row, target)
        except (OSError, ValueError) as error:
            raise InputError.of(
                "datasets.download", name=name, target=target, cause=_cause(error), **row
            ) from error
    return _cache() / name


def _download(row: dict[str, str], target: Path) -> None:
    for pause in (*_PAUSES, None):
        try:
            pooch.retrieve(row["url"], row["sha256"], fname=target.name, path=target.parent)
            return
        except (OSError, ValueError) as error:
            if pause is None or not _may_pass(error):
                raise
            time.sleep(pause)


def _may_pass(error: Exception) -> bool:
    """A lost connection or a spoilt transfer may; a missing page or a full disk will not."""
    if (response := getattr(error, "response", None)) is not None:
        return response.status_code >= 500 or response.status_code in _BUSY
    return isinstance(error, ValueError) or hasattr(error, "request")


def _cause(error: Exception) -> str:
    if type(error) is ValueError:
        return Finding("datasets.checksum")
    if (response := getattr(error, "response", None)) is not None:
        return Finding("datasets.status", status=response.status_code)
    return getattr(error, "strerror", None) or Finding("datasets.offline")
