"""``{layouts}`` shows the layouts that the readers know, from their own declarations."""

from sphinx.util.docutils import SphinxDirective

from msibook.io._tables import layouts


def either(pattern):
    return ", ".join(f"`{part}`" for part in pattern.replace("*", "…").split("|"))


def sentences(*parts):
    """Each form, filled in with its patterns, if it has any."""
    said = [
        form.format("; else ".join(map(either, [own] if isinstance(own, str) else own)))
        for form, own in parts
        if own
    ]
    return " ".join(said)


def row(known):
    marks = [{layouts.MZ: "an m/z", layouts.TIME: "a retention time"}.get(m) for m in known.header]
    header = "; and ".join(
        word or either(mark) for word, mark in zip(marks, known.header, strict=True)
    )
    kind = "a feature" if known.in_rows else "a sample"
    intensities = sentences(
        ("The columns {}.", known.columns),
        ("Under {}.", known.blocks),
        ("After {}.", known.after),
        ("After {} and the counts for each class.", known.counts),
        ("Not {}.", known.others),
    )
    described = sentences(
        ("Ids: the row {}." if known.in_rows else "Ids: {}.", known.ids),
        ("Names: {}.", known.names),
        ("The rows above the header describe the samples.", known.labelled and known.program),
        ("Columns whose names repeat are left out.", known.repeats and known.program),
    )
    header += sentences(("; and {} under its first cell", known.below))
    return [known.program[0].upper() + known.program[1:], header, kind, intensities, described]


def table():
    rows = [
        ["Layout", "The header has", "Each row is", "Intensities", "Ids and names"],
        ["---"] * 5,
    ]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in [*rows, *map(row, layouts.KNOWN)])


def words():
    return "\n".join(
        [
            "| In any table | Names |\n| --- | --- |",
            f"| An m/z | {either(layouts.MZ)} |",
            f"| A retention time | {either(layouts.TIME)} |",
            f"| Other columns that describe the features | {either(layouts.DESCRIPTIONS)} |",
            f"| Rows that describe the samples | {either(layouts.ABOUT_SAMPLES)} |",
        ]
    )


class Layouts(SphinxDirective):
    def run(self):
        self.env.note_dependency(layouts.__file__)
        return self.parse_text_to_nodes(f"{table()}\n\n{words()}")


def setup(app):
    app.add_directive("layouts", Layouts)
    return {"parallel_read_safe": True}
