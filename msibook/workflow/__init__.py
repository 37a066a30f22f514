"""What the your-data notebooks need around a method: files in, safe text and tables out."""

from typing import TYPE_CHECKING, Any

from .._core.versions import versions
from ..io import choose_features, read_cohort, read_isolates, read_pixels
from ._cluster import dask_client
from ._examples import write_example
from ._images import plot_sections
from ._output import recording, sentence, show, show_all, start, warn
from ._save import save_tables

if TYPE_CHECKING:
    from ..convolution import Answer

__all__ = [
    "Answer",
    "choose_features",
    "dask_client",
    "plot_sections",
    "read_cohort",
    "read_isolates",
    "read_pixels",
    "recording",
    "save_tables",
    "sentence",
    "show",
    "show_all",
    "start",
    "versions",
    "warn",
    "write_example",
]


def __getattr__(name: str) -> Any:
    """Only the fold change's report pays for loading that package."""
    if name != "Answer":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from ..convolution import Answer

    return Answer
