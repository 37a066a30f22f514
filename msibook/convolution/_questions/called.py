"""The features that a table calls changed, at a false discovery rate ``alpha``."""

import pandas as pd


def count_changes(table: pd.DataFrame, alpha: float) -> pd.DataFrame:
    """By term, how many features were ``tested``, ``higher`` and ``lower``."""
    called, change = table["q"] < alpha, table["log_fc"]
    marks = {
        "tested": table["p"].notna(),
        "higher": called & (change > 0),
        "lower": called & (change < 0),
    }
    return pd.DataFrame(marks).groupby(table["term"], sort=False).sum()


def repeats(found: pd.DataFrame, isotopes: pd.DataFrame) -> pd.Series:
    """Which rows are isotope peaks of a feature found in the same comparison."""
    parents = dict(zip(isotopes["feature"], isotopes["parent"], strict=True))
    rows = list(zip(found["feature"], found["term"], strict=True))
    known = set(rows)
    return pd.Series([(parents.get(name), term) in known for name, term in rows], found.index, bool)


def leading(found: pd.DataFrame, isotopes: pd.DataFrame) -> pd.DataFrame:
    """Each ion once. Every comparison gives its best before any gives its second."""
    found = found[~repeats(found, isotopes)].sort_values("p", kind="stable")
    turn = found.groupby("term").cumcount().to_numpy()
    return found.iloc[turn.argsort(kind="stable")].drop_duplicates("feature")
