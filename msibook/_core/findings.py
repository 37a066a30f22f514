"""All that the package says: a kind, its values, and the options that mend it.

Code names a kind and gives values. The sentence is in the ``words.toml`` of its package, where
``[pixels] no_column = "..."`` is the kind ``"pixels.no_column"``. A line break there is a space.
A sentence is filled in as by `str.format`, with these additions:

==========================  ================================================================
``{names:list}``            The first eight, quoted; ``{names:list3}`` gives three
``{names:join}``            All, unquoted, between commas
``{findings:sentences}``    All, between spaces; ``{findings:clauses}`` has semicolons
``{name:quoted}``           In quotes, whatever its type
``{ratio:digits}``          To three significant digits
``{count:is|are}``          The first if the number, or the length, is 1
``{mask=True}``, ``{mz=}``  An option, as Python or the command spells it. ``{decimal=mark}``
                            takes its setting from the value ``mark``.
==========================  ================================================================

A value may be another `Finding`, or an `Option`. A user's text is only ever a value.
"""

from __future__ import annotations

import ast
import re
import string
import tomllib
from collections.abc import Callable, Sized
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from .numbers import digits, listing

_BETWEEN = {"join": ", ", "sentences": " ", "clauses": "; "}


@dataclass(frozen=True)
class Option:
    """An option that a finding names, with the setting that it advises, if it advises one."""

    name: str
    setting: Any = ...

    def __str__(self) -> str:
        return f"{self.name}={'' if self.setting is ... else repr(self.setting)}"


class Finding(str):
    """A sentence of a result, a warning or an error. It is text, and also holds what it says.

    Attributes
    ----------
    kind : str
        What was found, such as ``"pixels.no_column"``. Test this, since the wording may change.
    values : dict
        The names and numbers in the sentence.
    options : list
        The options that it names, each with a ``name`` and the ``setting`` that it advises.
    """

    kind: str
    values: dict[str, Any]
    options: list[Option]

    def __new__(cls, kind: str, /, **values: Any) -> Finding:
        # An iterator could be worded only once, and a view of a dict cannot be sent to a worker.
        values |= {name: list(values[name]) for name in _lists_in(kind) & values.keys()}
        wording = _Wording(str)
        finding = super().__new__(cls, wording.vformat(sentences()[kind], (), values))
        finding.kind, finding.values, finding.options = kind, values, wording.options
        return finding

    def __getnewargs_ex__(self) -> tuple[tuple[str], dict[str, Any]]:
        return (self.kind,), self.values

    def worded(self, spell: Callable[[Option], str]) -> str:
        """The sentence, with each option as ``spell`` writes it."""
        return _Wording(spell).vformat(sentences()[self.kind], (), self.values)


@cache
def sentences() -> dict[str, str]:
    """The sentence of every kind."""
    found: dict[str, str] = {}
    for path in Path(__file__).parents[1].glob("*/words.toml"):
        for section, entries in tomllib.loads(path.read_text(encoding="utf-8")).items():
            found |= {f"{section}.{k}": re.sub(r" *\n *", " ", v) for k, v in entries.items()}
    return found


@cache
def _lists_in(kind: str) -> set[str]:
    fields = string.Formatter().parse(sentences()[kind])
    return {
        name
        for _, name, spec, _ in fields
        if name and spec and spec.startswith(("list", *_BETWEEN))
    }


class _Wording(string.Formatter):
    def __init__(self, spell: Callable[[Option], str]) -> None:
        self.spell = spell
        self.options: list[Option] = []

    def get_field(self, field_name: str, args: Any, values: Any) -> Any:
        name, is_option, setting = field_name.partition("=")
        if not is_option:
            return super().get_field(field_name, args, values)
        if setting in values:
            return Option(name, values[setting]), name
        return Option(name, ast.literal_eval(setting or "...")), name

    def format_field(self, value: Any, spec: str) -> str:
        if "|" in spec:
            one, several = spec.split("|")
            return one if (len(value) if isinstance(value, Sized) else value) == 1 else several
        if spec.startswith("list"):
            return listing(value, int(spec.removeprefix("list") or 8))
        if spec in _BETWEEN:
            return _BETWEEN[spec].join(self.format_field(item, "") for item in value)
        if spec == "quoted":
            return repr(str(value))
        if spec == "digits":
            return digits(value)
        if isinstance(value, Finding):
            return self.vformat(sentences()[value.kind], (), value.values)
        if isinstance(value, Option):
            self.options.append(value)
            return self.spell(value)
        return format(value, spec)
