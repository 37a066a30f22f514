"""The error and the warning for bad input, and the argument checks that raise them."""

import os
import sys
import warnings
from collections.abc import Iterable
from numbers import Integral, Real
from pathlib import Path
from types import FrameType
from typing import Any, Self

from .findings import Finding

_PACKAGE = str(Path(__file__).parents[1]) + os.sep


class _Worded(Exception):
    """An exception whose message is a `Finding`, with that finding's attributes."""

    def __init__(self, message: str) -> None:
        found = message if isinstance(message, Finding) else Finding("general.text", text=message)
        super().__init__(found)
        self.finding = found
        self.kind, self.values, self.options = found.kind, found.values, found.options

    @classmethod
    def of(cls, kind: str, /, **values: Any) -> Self:
        return cls(Finding(kind, **values))


class InputError(_Worded, ValueError):
    """Input that cannot be analysed. The message names the cause and the remedy.

    Its ``kind``, ``values`` and ``options`` are those of a `Finding`.
    """


class InputWarning(_Worded, UserWarning):
    """Input that was used after an adjustment, which the message describes.

    Its ``kind``, ``values`` and ``options`` are those of a `Finding`.
    """


class RunError(_Worded, RuntimeError):
    """A failure that is not the fault of the input."""


def warn(message: str) -> None:
    """Give an `InputWarning` at the user's own line, however deep the call is."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(InputWarning(message), stacklevel=level)


def check_choice(name: str, value: Any, choices: Iterable[str]) -> None:
    choices = list(choices)
    if not isinstance(value, str) or value not in choices:
        raise InputError.of("argument.choice", name=name, value=value, choices=choices)


def check_count(name: str, value: Any, least: int = 1, *, most: int | None = None) -> None:
    """Give ``most`` wherever time or memory grows with the count."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError.of("argument.count", name=name, value=value, least=least)
    if most is not None and int(value) > most:
        raise InputError.of("argument.too_many", name=name, value=int(value), most=most)


def check_positive(name: str, value: Any) -> None:
    if not _is_number(value) or not 0 < value < float("inf"):
        raise InputError.of("argument.positive", name=name, value=value)


def check_alpha(alpha: Any) -> None:
    # Below this, the tails that turn a level into a critical value lose their precision.
    if not _is_number(alpha) or not 1e-12 <= alpha < 1:
        raise InputError.of("argument.alpha", value=alpha)


def check_fraction(name: str, value: Any) -> None:
    if not _is_number(value) or not 0 <= value <= 1:
        raise InputError.of("argument.fraction", name=name, value=value)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)
