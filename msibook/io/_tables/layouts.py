"""The layouts that are known by their headers. A new program is a new row of `KNOWN`.

A pattern is a cell's text, in any case and with any punctuation. ``*`` stands for any text, and
``|`` parts alternatives. The manual's table is made from these rows.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from itertools import product

MZ = "m/z|mzmed|row m/z|Average Mz|precursor m/z|m/z meas.|mass to charge|PEPMASS"
TIME = "RT|rtmed|RT (min)|RT (s)|RT (sec)|*retention time*|Average Rt*"
# In any table with a feature in each row, these columns describe the features, and these rows the
# samples, though they hold numbers.
DESCRIPTIONS = (
    "mzmin|mzmax|rtmin|rtmax|mz range*|rt range*|npeaks|peakidx|ms level|pcgroup|fold"
    "|log2fold|tstat|pvalue|qvalue|anova|index|mass|neutral mass*|M meas.|charge|taxid|reliability"
    "|CCS|CCS (Å²)|area|height|row *|* ID|ID|*group*|*score*|smallmolecule abundance*"
)
ABOUT_FEATURES = f"{MZ}|{TIME}|{DESCRIPTIONS}"
ABOUT_SAMPLES = (
    "label|class|group|group number|group ID|injection order|run order|run day|batch*"
    "|TIC|total ion count|total ion current|total intensity|total area"
)
# Under the header of a table with a sample in each row, these rows describe the features.
NOTES = "unit|units|class|q2:*|LOD|LOD *|LOQ|LLOQ|LLOQ *|ULOQ|ULOQ *|*detection limit*|limit of *"
# The only row that starts with such a cell is a second header.
HEADINGS = f"{MZ}|{TIME}|analyte|compound|metabolite|feature|name|compound name|metabolite name"
# Numbers in a first column of such a name are meant as names.
NAMING = "index|X|No|ID|* ID|*name*|sample*|feature|variable|dataMatrix|peak|bin|ppm|*shift*|*mass*"


@dataclass(frozen=True)
class Known:
    """Where a program puts things. What is left empty is as in a plain table."""

    program: str = ""
    header: tuple[str, ...] = ()  # cells that the header has, all of them
    below: str = ""  # the first cell under the header
    in_rows: bool = True  # each row is a feature; otherwise it is a sample
    ids: str = ""  # the column of ids or, if each row is a feature, their row above the header
    names: str = ""  # the column that names the features
    after: str = ""  # the intensities follow the last such column
    counts: str = ""  # the columns that follow this one, and never exceed it, count samples
    columns: tuple[str, ...] = ()  # the intensities are the first of these that the header has
    blocks: tuple[str, ...] = ()  # or lie under the first of these titles above the header
    others: str = ""  # columns that are no intensities, by their name or a cell above it
    labelled: bool = False  # the rows above the header describe the samples, each under its label
    repeats: bool = False  # the columns whose names repeat only annotate others, and are left out


PLAIN = Known(in_rows=False)
_BIOCHEMICAL = "BIOCHEMICAL|BIOCHEMICAL NAME|CHEMICAL NAME"
_AREA, _HEIGHT = "* Peak area|datafile:*:area", "* Peak height|datafile:*:height"
# The first that fits is taken.
KNOWN = (
    Known(
        "MS-DIAL",
        header=("Alignment ID",),
        names="Average Mz",
        after="MS/MS spectrum",
        others="Average|Stdev",
        labelled=True,
    ),
    Known(
        "Metabolon",
        header=(_BIOCHEMICAL, "*PATHWAY*|PLATFORM|COMP ID|MASS|RI|KEGG|HMDB"),
        ids="SAMPLE NAME|PARENT SAMPLE NAME|SAMPLE ID|CLIENT IDENTIFIER",
        names=_BIOCHEMICAL,
        others="PATHWAY SORTORDER|RI|PUBCHEM|CHEMSPIDER|CAS",
        labelled=True,
    ),
    Known(
        "Progenesis QI",
        header=("Compound",),
        names="Compound",
        blocks=("Normalised abundance|Normalized abundance", "Raw abundance"),
        others="Accepted *|Adducts|Formula|Mass Error (ppm)|Isotope Similarity|Compound Link|Tags",
    ),
    Known(
        "MetaboScape",
        header=("FEATURE_ID", "PEPMASS"),
        names="PEPMASS",
        others="MaxIntensity|*_MeanIntensity|SHARED_NAME|KEGG|CAS",
    ),
    Known(
        "MZmine",
        header=("row m/z|mz|row ID", f"{_AREA}|{_HEIGHT}"),
        names="row m/z|mz",
        columns=(_AREA, _HEIGHT),
    ),
    Known("XCMS", header=("mzmed|mz", "npeaks"), counts="npeaks"),
    Known("MetaboAnalyst", header=("Sample|Samples|Name",), below="Label|Group"),
    Known(
        "Biocrates",
        header=("Sample Identification", "Plate Bar Code|Sample Bar Code|Measurement Time"),
        in_rows=False,
        ids="Sample Identification",
        after="Measurement Time|Injection Number|Run Number|Sample Volume|Well Position|* Bar Code",
        others="* Status",
    ),
    Known(
        "ISA-Tab",
        header=("Sample Name", "Protocol REF|Term Source REF|Source Name"),
        in_rows=False,
        ids="Sample Name",
        repeats=True,
    ),
    Known("other peak lists", header=(MZ, TIME)),
)


def fits(pattern: str, cell: str) -> bool:
    return bool(pattern and _compiled(pattern).fullmatch(cell))


def places(pattern: str, cells: Iterable[str]) -> list[int]:
    """Where the cells that fit are, those of the pattern's first alternative first."""
    found = [(at, cell) for at, cell in enumerate(cells) if fits(pattern, cell)]
    ordered = (at for part in pattern.split("|") for at, cell in found if fits(part, cell))
    return list(dict.fromkeys(ordered))


def recognise(rows: list[list[str]], among: list[int]) -> tuple[Known, int | None]:
    """The first layout whose header is one of the rows ``among`` these, and which row that is."""
    # A row may hold thousands of numbers, and no mark is one.
    words = [[cell for cell in set(row) if not cell[-1:].isdigit()] for row in rows]
    firsts = [row[0] for row in rows] + [""]
    for known, at in product(KNOWN, among):
        titles = "|".join(known.blocks)
        if (
            all(places(mark, words[at]) for mark in known.header)
            and (not known.below or fits(known.below, firsts[at + 1]))
            and (not titles or any(places(titles, row) for row in words[:at]))
        ):
            return known, at
    return PLAIN, None


@cache
def _compiled(pattern: str) -> re.Pattern[str]:
    # Beside a star, punctuation must be there, or '* ID' would fit 'lipid'.
    text = re.sub(r"(?<=\*)[^\w*|]+|[^\w*|]+(?=\*)|(?<=\*)_|_(?=\*)", "\0", pattern)
    text = re.sub(r"[^\w*|\0]+|_", "\1", text).replace("*", ".*")
    text = text.replace("\0", r"[\W_]").replace("\1", r"[\W_]{0,3}")
    return re.compile(rf"[\s#]*({text})\s*", re.IGNORECASE)
