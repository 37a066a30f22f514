"""The manual's table of layouts is made from the readers' declarations."""

from dataclasses import astuple

import layouts

from msibook.io._tables.layouts import KNOWN


def test_every_declared_name_is_in_its_layouts_row():
    rows = layouts.table().splitlines()[2:]
    for known, row in zip(KNOWN[:-1], rows[:-1], strict=True):
        fields = [own if isinstance(own, tuple) else [own] for own in astuple(known)[1:]]
        patterns = "|".join(own for field in fields for own in field if own and own is not True)
        assert known.program in row and row.count("|") == 6
        assert all(f"`{name}`" in row for name in patterns.replace("*", "…").split("|"))
