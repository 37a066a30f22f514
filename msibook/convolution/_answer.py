"""The question that a fold-change report is asked, and its answer in tables and words."""

from collections.abc import Iterable, Sequence

import pandas as pd

from .._core.errors import check_alpha
from .._core.numbers import digits
from .._core.pixels import in_any_case
from ._present import words
from ._questions.tables import count_changes, leading
from ._questions.terms import paired_factors
from ._result import FoldChange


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
        test = [test] if isinstance(test, str) else list(dict.fromkeys(test or ()))
        self._result, self._question = result, words.Question(alpha, by, beyond, test)
        columns, paired = list(columns), paired_factors(result._scan)
        factors = {name: own for name in columns if (own := in_any_case(paired, name))}
        self.factors = list(factors)

        self.tables = {"details": result.details}
        self.table, self.file = result.table, "results.csv"
        if by is not None:
            self.table = self.tables["by"] = self._within_levels(columns, by)
            self.file = "results-by.csv"
        elif beyond is not None:
            self.table = self.tables["beyond"] = result.beyond(beyond)
            self.file = "results-beyond.csv"
        if test:
            self.tables["tests"] = pd.concat(map(result.test, test), ignore_index=True)
        several = [name for name, own in factors.items() if len(result._scan.levels[own]) > 2]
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
        pairs = self._result._tables.design.coding.interactions()
        partners = [factor for factor, other in pairs if in_any_case([other], by)]
        factors = [name for name in columns if in_any_case(partners, name)]
        if not factors:  # the result says what is wrong, of the factor most likely meant
            factors = [next((name for name in self.factors if name.lower() != by.lower()), by)]
        beyond = self._question.beyond
        compared = [self._result.pairwise(name, by=by, beyond=beyond) for name in factors]
        return pd.concat(compared, ignore_index=True)

    def hits(self, count: int) -> pd.DataFrame:
        """The leading rows of ``table`` with ``q`` below ``alpha``, each feature once.

        Every comparison gives its best before any gives its second. An isotope peak is passed over
        if its parent was found in the same comparison.
        """
        found = self.table[self.table["q"] < self._question.alpha]
        return leading(found, self._isotopes).head(count)

    def counts(self) -> pd.DataFrame:
        """For each ``comparison``, how many features were ``tested``, ``higher`` and ``lower``."""
        counts = count_changes(self.table, self._question.alpha)
        return counts.rename(index=self._result.comparisons).reset_index(names="comparison")

    def findings(self) -> list[str]:
        """What was found, in a few sentences."""
        further = self.tables | {"isotopes": self._isotopes}
        return words.answer(self._result._tables, self.table, further, self._question)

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
        return self._result.methods(**self._question._asdict())
