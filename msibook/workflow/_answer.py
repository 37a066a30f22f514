"""The question that a fold-change report is asked, and its answer in tables and words."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import pandas as pd

from .._core.errors import InputError, check_alpha
from .._core.numbers import counted, digits, estimate_in_words, listing

if TYPE_CHECKING:
    from ..convolution import FoldChange

_MOST_SENTENCES = 3  # of one kind, so that the warnings after them are on the first screen


class Answer:
    """What a fold-change result says to one question, as its report gives it.

    Parameters
    ----------
    result : FoldChange
        With its pixels.
    columns : list of str
        The columns of the analysis. Those that are no factor of the formula are passed over.
    by : str, optional
        Compare the conditions within each level of this factor, by ``result.pairwise``.
    beyond : float, optional
        Test for more than this fold change, in every comparison.
    test : list of str, optional
        Factors or interactions for ``result.test``.
    pairwise : bool
        Also compare every pair of levels of each factor that has three or more.
    alpha : float
        The false discovery rate.

    Attributes
    ----------
    table : DataFrame
        The comparisons that were asked for. Without ``by`` and ``beyond`` it is ``result.table``.
    file : str
        The file in which `save_tables` puts ``table``.
    tables : dict of DataFrame
        Those of ``"by"``, ``"beyond"``, ``"tests"``, ``"pairwise"``, ``"adjustment"`` and
        ``"isotopes"`` that apply, and ``"details"``.
    factors : list of str
        The factors of the formula.

    Examples
    --------
    >>> import msibook as mb
    >>> pixels = mb.convolution.simulate_study(fold_change=[4, 1], side=5, seed=0)
    >>> Answer(mb.fold_change(pixels, "~ tissue"), ["tissue"], beyond=1.2).findings()[0]
    'For tumour against margin: 1 higher and 0 lower by more than 1.2-fold, of 2 features ...'
    """

    def __init__(
        self,
        result: FoldChange,
        columns: Iterable[str],
        *,
        by: str | None = None,
        beyond: float | None = None,
        test: str | Sequence[str] | None = None,
        pairwise: bool = True,
        alpha: float = 0.05,
    ) -> None:
        check_alpha(alpha)
        self._result, self._by, self._beyond, self._alpha = result, by, beyond, alpha
        self._test = [test] if isinstance(test, str) else list(dict.fromkeys(test or ()))
        columns = list(columns)
        pairs = _pairs(result, columns)
        self.factors = list(pairs)

        self.tables = {"details": result.details}
        self.table, self.file = result.table, "results.csv"
        if by is not None:
            self.table = self.tables["by"] = self._within_levels(columns, by)
            self.file = "results-by.csv"
        elif beyond is not None:
            self.table = self.tables["beyond"] = result.beyond(beyond)
            self.file = "results-beyond.csv"
        if self._test:
            self.tables["tests"] = pd.concat(map(result.test, self._test), ignore_index=True)
        several = [name for name, table in pairs.items() if table["term"].nunique() > 1]
        # With by=, pairs at the other factor's reference level would pass for overall ones.
        if pairwise and several and by is None:
            compared = [result.pairwise(name, beyond=beyond) for name in several]
            self.tables["pairwise"] = pd.concat(compared, ignore_index=True)
        if result.adjustment is not None:
            self.tables["adjustment"] = result.adjustment
        self._isotopes = result.isotopes()
        if len(self._isotopes):
            self.tables["isotopes"] = self._isotopes

    def _within_levels(self, columns: list[str], by: str) -> pd.DataFrame:
        factors = list(_pairs(self._result, columns, by))
        if not factors:  # the result says what is wrong, of the factor most likely meant
            factors = [next((name for name in self.factors if name.lower() != by.lower()), by)]
        compared = [self._result.pairwise(name, by=by, beyond=self._beyond) for name in factors]
        return pd.concat(compared, ignore_index=True)

    def hits(self, count: int) -> pd.DataFrame:
        """The leading rows of ``table`` with ``q`` below ``alpha``, each feature once.

        Every comparison gives its best before any gives its second. An isotope peak is passed over
        if its parent was found in the same comparison.
        """
        found = self._found()
        found = found[~self._repeats(found)].sort_values("p", kind="stable")
        turn = found.groupby("term").cumcount().to_numpy()
        return found.iloc[turn.argsort(kind="stable")].drop_duplicates("feature").head(count)

    def _found(self) -> pd.DataFrame:
        return self.table[self.table["q"] < self._alpha]

    def _repeats(self, found: pd.DataFrame) -> pd.Series:
        """Which rows are isotope peaks of a feature found in the same comparison."""
        parents = dict(zip(self._isotopes["feature"], self._isotopes["parent"], strict=True))
        rows = list(zip(found["feature"], found["term"], strict=True))
        known = set(rows)
        repeats = [(parents.get(feature), term) in known for feature, term in rows]
        return pd.Series(repeats, found.index, bool)

    def counts(self) -> pd.DataFrame:
        """For each ``comparison``, how many features were ``tested``, ``higher`` and ``lower``."""
        called, change = self.table["q"] < self._alpha, self.table["log_fc"]
        marks = {
            "tested": self.table["p"].notna(),
            "higher": called & (change > 0),
            "lower": called & (change < 0),
        }
        counts = pd.DataFrame(marks).groupby(self.table["term"], sort=False).sum()
        return counts.rename(index=self._result.comparisons).reset_index(names="comparison")

    def findings(self) -> list[str]:
        """What was found, in a few sentences."""
        counts, found = self.counts(), self._found()
        size = "" if self._beyond is None else f" by more than {self._beyond:g}-fold"
        rate = f"at a false discovery rate of {100 * self._alpha:g}%"
        if len(counts) <= _MOST_SENTENCES:
            text = [
                f"For {row.comparison}: {row.higher:,} higher and {row.lower:,} lower{size}, of "
                f"{counted(row.tested, 'feature')} tested {rate}."
                for row in counts.itertuples()
            ]
        else:
            text = [
                f"The {len(counts)} comparisons, each {rate}, find "
                f"{found['feature'].nunique():,} of {counted(counts['tested'].max(), 'feature')} "
                f"changed{size}."
            ]
        if "tests" in self.tables:
            rows = self.tables["tests"].sort_values("p", kind="stable")
            for term in self.tables["tests"]["term"].unique():
                names = rows["feature"][(rows["term"] == term) & (rows["q"] < self._alpha)]
                led = f": {listing(names, 3)}" if len(names) else ""
                count = counted(len(names), "feature")
                text.append(f"The test of {term} as a whole finds {count}{led}.")
        for row in self.hits(max(_MOST_SENTENCES + 1 - len(text), 1)).to_dict("records"):
            text.append(
                f"For {self._result.comparisons[row['term']]}, feature {row['feature']} has a "
                f"fold change of {estimate_in_words(row)}."
            )
        if notes := self._notes(found):
            text.append(" ".join(notes))
        return text

    def _notes(self, found: pd.DataFrame) -> list[str]:
        result = self._result
        notes = [result.zeros] if result.zeros else []
        if repeats := found["feature"][self._repeats(found)].nunique():
            what = "seems to be an isotope peak" if repeats == 1 else "seem to be isotope peaks"
            notes.append(f"{repeats:,} of those found {what} of another that was found.")
        if result.adjustment is not None:
            shared = {"median": "the median feature", "factors": "the pattern that features share"}
            share = max(result.details["variance_removed"].median(), 0)
            notes.append(
                f"These changes are relative to {shared[result.settings['adjust']]}, whose removal "
                f"took {100 * share:.0f}% of the typical feature's variance between ROIs."
            )
        untested = self.table[self.table["p"].isna()].drop_duplicates("feature")["status"]
        if len(untested):
            reasons = ", ".join(f"{n:,} {word}" for word, n in untested.value_counts().items())
            notes.append(f"Not tested: {reasons}.")
        return notes

    def readable(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table by increasing p, with terms in words, one column an interval, and isotopes."""
        rows = table.sort_values("p", kind="stable")
        shown = rows[["feature"]].astype(str)
        if len(isotopes := self._isotopes.set_index("feature")):
            marks = isotopes["isotope"] + " of " + isotopes["parent"].astype(str)
            shown["isotope"] = rows["feature"].map(marks).astype(object)
        if "F" in rows:
            return pd.concat([shown, rows[["term", "F", "df", "p", "q", "status"]]], axis=1)
        lower, upper = rows["fold_change_lower"].map(digits), rows["fold_change_upper"].map(digits)
        if rows["term"].nunique() > 1:  # a single one is named above, and would crowd out status
            shown["comparison"] = rows["term"].map(self._result.comparisons)
        shown["fold_change"] = rows["fold_change"]
        shown["95% interval"] = (lower + " to " + upper).where(rows["fold_change"].notna())
        return pd.concat([shown, rows[["log2_fc", "ratio_of_means", "p", "q", "status"]]], axis=1)

    def methods(self) -> str:
        """The result's methods paragraph, with the question."""
        return self._result.methods(
            alpha=self._alpha, by=self._by, beyond=self._beyond, test=self._test
        )


def _pairs(
    result: FoldChange, columns: list[str], by: str | None = None
) -> dict[str, pd.DataFrame]:
    """``result.pairwise`` of each column that it accepts."""
    tables = {}
    for name in columns:
        with contextlib.suppress(InputError):
            tables[name] = result.pairwise(name, by=by)
    return tables
