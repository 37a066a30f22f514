"""The data sets that are tables: isolates, cohorts, and the transporters of metabolites."""

import io
import re

import numpy as np
import pandas as pd
from scipy.io import loadmat, matlab

from .._core.errors import check_choice
from ._fetch import fetch


def load_isolates() -> tuple[pd.DataFrame, pd.DataFrame]:
    """Load 597 bacterial isolates: intensities at 17 m/z, and their lineages.

    Measured by Chen et al. (2024) and shared by J. McKenzie with bacterialTSM, under the MIT
    licence. The 17 features are those that the authors chose as examples of markers.

    Returns
    -------
    intensities : DataFrame
        Isolates by m/z. Seven isolates have no values.
    taxonomy : DataFrame
        The same isolates by seven ranks, from Gram stain to species.
    """
    file = (fetch("isolates") / "Example_TSM.mat").read_bytes()
    content = loadmat(io.BytesIO(file), squeeze_me=True)
    isolates = pd.RangeIndex(1, len(content["vars"]) + 1, name="isolate")
    names = [f"{mz:.3f}" for mz in content["varName"]]
    taxonomy = pd.DataFrame(_matlab_table(file, content["__function_workspace__"]), isolates)
    return pd.DataFrame(content["vars"], isolates, names), taxonomy


def _matlab_table(file: bytes, workspace: np.ndarray) -> dict[str, list[str]]:
    """The columns of a file's only table.

    MATLAB keeps a table in the file's workspace, which SciPy leaves as bytes. After a header of
    eight bytes, these are variables as in any MAT-file, and the first lists the table's properties.
    """
    variables = matlab.varmats_from_mat(io.BytesIO(file[:128] + workspace.tobytes()[8:]))
    objects = loadmat(variables[0][1], squeeze_me=True)["__function_workspace__"]["MCOS"].item()
    properties = objects.item()[-1]
    columns, names = properties[2], properties[7]  # the file's checksum fixes these places
    return {name: list(column) for name, column in zip(names, columns, strict=True)}


def load_adenoma() -> tuple[pd.DataFrame, pd.DataFrame]:
    """Load 149 serum metabolites of 129 people with colorectal adenoma and 129 controls.

    From the study of Sinha et al. (1999), as released by Boca et al. (2014) in the R package
    MultiMed (GPL-2 or later, and an agreement of the US National Cancer Institute). There is no
    id for a matched set, and the outcome is not rare: its prevalence is 0.228.

    Returns
    -------
    metabolites : DataFrame
        A row for each person; log intensities, already normalised by batch.
    people : DataFrame
        With the same index: ``fish`` (grams a day), ``bmi``, ``age`` (years), and ``female``,
        ``smoking`` (current) and ``adenoma``, each 0 or 1.
    """
    import rdata

    table = rdata.read_rda(fetch("adenoma") / "NavyAdenoma.RData")["NavyAdenoma"]
    table = pd.DataFrame(
        table.to_numpy(float),
        index=pd.RangeIndex(1, len(table) + 1, name="person"),
        columns=list(map(str, table.columns)),
    )
    described = ["Fish", "BMI", "Age", "Female", "Smoking", "Adenoma"]
    people = table[described].rename(columns=str.lower)
    whole = dict.fromkeys(["female", "smoking", "adenoma"], int)
    return table.drop(columns=described), people.astype(whole)


def load_sacurine() -> tuple[pd.DataFrame, pd.DataFrame]:
    """Load 109 metabolites in the urine of 183 adults.

    Measured by Thévenot et al. (2015), and released in the R package ropls (CeCILL).

    Returns
    -------
    metabolites : DataFrame
        A row for each person; base-10 logarithms of the intensities. The file has a dot for every
        space or mark in a name, so the punctuation is restored by rule, and brackets are lost.
    people : DataFrame
        With the same index: ``age`` (years), ``bmi`` and ``sex`` ("female" or "male").
    """
    folder = fetch("sacurine")
    metabolites = pd.read_csv(folder / "sacurine_dataMatrix.tsv", sep="\t", index_col=0).T
    metabolites = metabolites.rename(columns=_readable).rename_axis(index="person", columns=None)
    people = pd.read_csv(folder / "sacurine_sampleMetadata.tsv", sep="\t", index_col=0)
    people["sex"] = people.pop("gender").map({"F": "female", "M": "male"})
    return metabolites, people.reindex(metabolites.index)


def _readable(name: str) -> str:
    """R's ``X1.3.Dimethyluric.acid`` as ``1,3-Dimethyluric acid``."""
    name = re.sub(r"^X(?=[\d.])", "", name).strip(".")
    name = re.sub(r"(?<=\d)\.(?=\d)", ",", name)
    name = re.sub(r"(\d|\bN|\bp|alpha|gamma)\.+", r"\1-", name)  # after a position in a molecule
    name = re.sub(r"\.+(?=[\d,]+-)", "-", name)  # and before one
    return re.sub(r"\.+", " ", name)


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
