"""Proton NMR spectra of urine from people with and without type 2 diabetes."""

import pandas as pd

from ..io._tables.bruker import read_bruker
from ._fetch import fetch


def load_urine() -> tuple[pd.DataFrame, pd.DataFrame]:
    """Load 132 urine spectra at 700 MHz: 48 from people with type 2 diabetes, 84 from controls.

    Measured by Salek et al. (2007), doi:10.1152/physiolgenomics.00194.2006; MetaboLights MTBLS1.
    The two groups were run in different months, so status and batch cannot be told apart. People
    gave several samples (the 84 controls are 12 people), and there is no id for a person.

    Returns
    -------
    spectra : DataFrame
        A row for each sample and a column for each ppm value, as :func:`~msibook.io.read_bruker`
        gives them.
    samples : DataFrame
        With the same index: ``status`` (control or diabetes) and ``sex``.
    """
    folder = fetch("urine")
    spectra = read_bruker(folder)
    sheet = pd.read_csv(folder / "samples.txt", sep="\t", index_col="Sample Name")
    status = sheet["Factor Value[Metabolic syndrome]"].map(
        {"Control Group": "control", "type 2 diabetes mellitus": "diabetes"}
    )
    sex = sheet["Factor Value[Gender]"].str.split().str[0].str.lower()
    return spectra, pd.DataFrame({"status": status, "sex": sex}).reindex(spectra.index)
