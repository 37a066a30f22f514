"""The options for reading images, which travel together from a public call to every reader."""

import os
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import pandas as pd
from pyarrow import parquet

from ..._core.errors import InputError, check_choice, check_count, check_positive
from .._guard import parsing
from .._tables.cells import PER_FILE, Cells, Reading
from .._tables.columns import tabulate
from .._tables.files import is_parquet, read_cells
from .._tables.header import find_layout, source_of
from .._tables.labels import merge_labels
from .._tables.names import as_list
from .._tables.table import load_table

WIDEST_PPM = 100_000
POLARITIES = ("positive", "negative")
SOURCE = "read_from"  # in uns, until it is put in words: the sheet, line and columns that were used
_PROBED_ROWS = 200


def without_shadows(paths: list[Path]) -> list[Path]:
    """On a shared drive macOS puts a ``._name`` beside each file, which a pattern also matches."""
    return [path for path in paths if not path.name.startswith("._")] or paths


@dataclass(frozen=True)
class ImageReading(Reading):
    """What the user has said about an image; `read_image` explains these."""

    spots: Any = None
    mz: Any = None
    ppm: float = 10
    z: int | str | None = None
    polarity: str | None = None
    ms_level: int | None = None
    ignore_uuid: bool = False
    named_features: bool = False
    layer: str | None = None
    annotations: Any = None
    landmarks: Any = None
    covariates: tuple[str, ...] = ()  # the columns that the analysis will use
    width: int | None = 0  # the result's number of features, or None if the files decide it
    waiting: dict[Path, Cells] = field(default_factory=dict)  # read to see what they are

    def __post_init__(self) -> None:
        check_positive("ppm", self.ppm)
        if self.ppm > WIDEST_PPM:
            raise InputError.of("windows.too_wide", ppm=self.ppm, most=WIDEST_PPM)
        if self.polarity is not None:
            check_choice("polarity", self.polarity, POLARITIES)
        if self.ms_level is not None:
            check_count("ms_level", self.ms_level)

    def aside(self) -> Self:
        """For the files that go with the given ones: only the settings that name their file."""
        bare = [option for option in PER_FILE if not isinstance(getattr(self, option), dict)]
        return replace(self, **dict.fromkeys(bare))  # type: ignore[arg-type]

    def check_named(self, paths: list[Path]) -> None:
        """Refuse a setting for a file that is neither among these nor given in an option."""
        given = [self.spots, self.annotations, self.landmarks, *as_list(self.mz)[:1]]
        self.check_files(paths + [Path(own) for own in given if isinstance(own, str | os.PathLike)])

    def unasked(self, names: list[str]) -> list[str]:
        """Those that the analysis does not use as covariates, and so have no known meaning."""
        used = {name.casefold() for name in self.covariates}
        return [name for name in names if name.casefold() not in used]

    def header(self, path: Path) -> list[str]:
        """A table's column names, or none if it is no table. Its cells wait for their reader."""
        try:
            if is_parquet(path):
                with parsing(path, "Parquet"):
                    return parquet.read_schema(path).names
            self.waiting[path] = self.cells(path)
            with warnings.catch_warnings(action="ignore"):  # that reader gives them
                return find_layout(self.waiting[path][:_PROBED_ROWS]).names
        except InputError:
            return []

    def cells(self, path: Path) -> Cells:
        return self.waiting.pop(path, None) or read_cells(path, self.of(path))

    def table(self, path: Path, numeric: Callable[[str], bool]) -> pd.DataFrame:
        """As `load_table`, but from any cells that wait."""
        if path not in self.waiting:
            return load_table(path, self, numeric)
        layout = find_layout(self.cells(path))
        table = tabulate(layout, numeric=numeric)
        table.attrs["read"] = source_of(layout)
        return merge_labels(path, table, self.keep_case)
