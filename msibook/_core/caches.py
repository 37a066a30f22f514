"""Other libraries' caches, on a computer where the home folder is read-only."""

import atexit
import os
import shutil
import tempfile
from functools import cache
from pathlib import Path


@cache
def redirect_caches() -> None:
    """Call before importing ArviZ or PyTensor, which fail if they cannot write their folders."""
    home = Path(os.path.expanduser("~"))
    if not _is_writable(Path(os.environ.get("XDG_CACHE_HOME") or home / ".cache")):
        os.environ["XDG_CACHE_HOME"] = _scratch()
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    if "compiledir" not in flags and not _is_writable(home / ".pytensor"):
        os.environ["PYTENSOR_FLAGS"] = f"base_compiledir={_scratch()},{flags}".rstrip(",")


def _is_writable(folder: Path) -> bool:
    """Whether files can be made in it, or it can itself be made."""
    nearest = next((path for path in (folder, *folder.parents) if os.path.exists(path)), folder)
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError:
        return False
    return True


@cache
def _scratch() -> str:
    # A folder with a fixed name would let other users plant compiled code in it.
    folder = tempfile.mkdtemp(prefix="msibook-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder
