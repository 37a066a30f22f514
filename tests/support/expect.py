"""Assertions on what the package found, which hold however it is worded."""

from contextlib import contextmanager

import pytest

import msibook as mb


def within(said):
    """Each finding, error or warning, and then the findings among its values."""
    for one in said if isinstance(said, list | tuple) else [said]:
        if isinstance(one, mb.Finding) or hasattr(one, "finding") and hasattr(one, "kind"):
            yield one
            for value in one.values.values():
                yield from within(value)


def kinds(findings):
    return [one.kind for one in findings]


def found(said, kind, /, **values):
    """The first finding of this kind that has these values. It may lie within another."""
    seen = list(within(said))
    for one in seen:
        if one.kind == kind and all(one.values[name] == value for name, value in values.items()):
            return one
    pytest.fail(f"No {kind} with {values} among {[(one.kind, one.values) for one in seen]}")


@contextmanager
def refused(kind, /, **values):
    with pytest.raises(mb.InputError) as caught:
        yield caught
    found(caught.value, kind, **values)


@contextmanager
def warned(kind, /, **values):
    with pytest.warns(mb.InputWarning) as caught:
        yield caught
    found([warning.message for warning in caught], kind, **values)
