"""Serum metabolites from a case-control study of colorectal adenoma."""

import pandas as pd

from ._fetch import fetch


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
