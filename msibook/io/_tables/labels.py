"""Labels that are spelt in more than one way, and the names of columns."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import pandas as pd

from ..._core.errors import InputError, warn
from ..._core.findings import Finding
from ..._core.mz import NARROW

FILE_COLUMNS = ("file", "path", "filename", "file name", "file_name")
PATH_COLUMNS = (*FILE_COLUMNS, "spots", "annotations", "landmarks")  # in a path, case matters

_ALLELES = re.compile(r"(([a-z])/?\2 ?)+", re.IGNORECASE)  # Aa, A/a, AaBb


def tidy(text: str) -> str:
    """Without outer spaces or invisible characters, and with accents stored one way."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).replace("\xa0", " ")
        text = text.replace("\u200b", "").replace("\ufeff", "")
    return text.strip()


def _fold(text: str) -> str:
    """What a label's spellings have in common: 'Tumor', 'tumor' and 'Tumor.' are one."""
    return " ".join(text.translate(NARROW).casefold().split()).removesuffix(".")


def column_names(source: object, header: Iterable[Any]) -> list[str]:
    """Tidy names, with ``X`` and ``Y`` as ``x`` and ``y``; blank ones stay blank."""
    names = [" ".join(tidy(str(name)).split()) for name in header]
    if {"x", "y"} <= {name.lower() for name in names}:
        free = {axis.upper(): axis for axis in "xyz" if axis not in names}
        names = [free.get(name, name) for name in names]
    named = pd.Index([name for name in names if name])
    if len(repeats := named[named.duplicated()].unique()):
        raise InputError.of("header.repeated_name", path=source, names=repeats)
    return names


def unique_names(names: list[str]) -> pd.Index:
    """Number the repeats: a, a-1, a-2."""
    from anndata.utils import make_index_unique

    return make_index_unique(pd.Index(names, dtype=object))


def find_column(table: pd.DataFrame, *names: str) -> Any:
    """The first of these columns that the table has, in any case, or None."""
    lower = {str(column).lower(): column for column in reversed(table.columns)}
    lower |= {name: name for name in names if name in table.columns}
    return next((lower[name] for name in names if name in lower), None)


def _are_alleles(name: Any, labels: Iterable[Any]) -> bool:
    """Whether a column holds genotypes such as AA, Aa and aa, in which case is the meaning."""
    texts = [tidy(str(label)) for label in labels]
    mixed = any(not (text.islower() or text.isupper()) for text in texts)
    return all(map(_ALLELES.fullmatch, texts)) and (mixed or "geno" in str(name).lower())


def merge_labels(source: object, table: pd.DataFrame, keep_case: bool) -> pd.DataFrame:
    """Give labels that differ only by case or outer spaces their commonest spelling."""
    merged, changed, updates = [], 0, {}
    for name in table.columns[[dtype.kind == "O" for dtype in table.dtypes]]:
        column = table[name]
        if pd.api.types.infer_dtype(column.dropna().astype(object)) != "string":
            continue
        counts = column.value_counts(sort=False).sort_values(ascending=False, kind="stable")
        is_path = str(name).lower() in PATH_COLUMNS
        fold = not (keep_case or is_path or _are_alleles(name, counts.index))
        first: dict[str, str] = {}
        spelling = {}
        for label, count in counts.items():
            text = tidy(str(label))
            usual = first.setdefault(_fold(text) if fold else text, str(label))
            spelling[label] = tidy(usual) or None
            if usual != label and count:
                merged.append(Finding("labels.pair", label=label, usual=usual, name=name))
                changed += count
        if any(label != new for label, new in spelling.items()):
            updates[name] = column.astype(object).map(spelling)
            if isinstance(column.dtype, pd.CategoricalDtype):
                levels = [spelling[label] for label in column.cat.categories if spelling[label]]
                dtype = pd.CategoricalDtype(list(dict.fromkeys(levels)), column.cat.ordered)
                updates[name] = updates[name].astype(dtype)
    if merged:
        remedy = "" if keep_case else Finding("labels.keep_case")
        warn(Finding("labels.merged", path=source, count=changed, pairs=merged[:5], remedy=remedy))
    return table.assign(**updates) if updates else table
