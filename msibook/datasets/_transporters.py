"""HarremanDB: metabolites and the genes that carry them across the cell membrane."""

import pandas as pd

from .._core.errors import check_choice
from ._fetch import fetch


def load_transporters(species: str = "mouse") -> pd.DataFrame:
    """Load HarremanDB for ``"mouse"`` or ``"human"``.

    There is one row for each ``metabolite`` and ``gene``, with the metabolite's ``hmdb_id``.

    Compiled by the Yosef lab, doi:10.1101/2025.11.11.687271, BSD-3. Most rows cite HMDB, whose
    own terms apply.
    """
    check_choice("species", species, ["mouse", "human"])
    table = pd.read_csv(fetch("transporters") / f"HarremanDB_{species}_extracellular.csv")
    table = table.rename(columns=str.lower)[["metabolite", "gene", "hmdb_id"]]
    table["gene"] = table["gene"].str.findall(r"[^\s/]+")
    return table.explode("gene").drop_duplicates().reset_index(drop=True)
