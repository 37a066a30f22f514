"""What the your-data notebooks need around a method: files in, safe text and tables out."""

from .._core.versions import versions
from ..io import choose_features, read_cohort, read_isolates, read_pixels
from ._answer import Answer
from ._cluster import dask_client
from ._examples import write_example
from ._images import plot_sections
from ._output import save_tables, show, show_all, start, warn

__all__ = [
    "Answer",
    "choose_features",
    "dask_client",
    "plot_sections",
    "read_cohort",
    "read_isolates",
    "read_pixels",
    "save_tables",
    "show",
    "show_all",
    "start",
    "versions",
    "warn",
    "write_example",
]
