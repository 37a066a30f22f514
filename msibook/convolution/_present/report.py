"""What a report takes from a result: its figures, its isotope peaks and its methods paragraph."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from ..._core.errors import InputError, check_alpha, check_count
from ..._core.numbers import estimate_in_words, listing
from ..._draw.style import get_axes
from .._isotopes import find_isotopes
from . import heatmap as _heatmap
from . import hits as _hits
from . import plots as _plots
from .paragraph import paragraph

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from .._result import FoldChange

_MOST_IN_HEATMAP = 30  # names that fit across a page


class Reported:
    """The methods of `FoldChange` that present it, and compute no test."""

    @property
    def _result(self) -> FoldChange:
        return cast("FoldChange", self)

    def plot_forest(
        self,
        term: str | None = None,
        *,
        features: Any = None,
        table: pd.DataFrame | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw fold changes with their intervals, by default of the 20 with the smallest p.

        ``term`` and ``table`` are as in `plot_volcano`.
        """
        rows, title = self._tested(term, table)
        if features is None:
            rows = rows.nsmallest(20, "p").sort_values("log_fc", ascending=False)
        else:
            rows = rows.set_index("feature").reindex(self._names(features)).reset_index()
        return _plots.forest(rows, title, ax)

    def plot_volcano(
        self,
        term: str | None = None,
        *,
        alpha: float = 0.05,
        labels: int = 0,
        table: pd.DataFrame | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw p against fold change, marking the features with ``q`` below ``alpha``.

        Parameters
        ----------
        term : str, optional
            A key of ``comparisons``; by default the first term of the table.
        labels : int
            How many of the marked features to name, from the smallest p.
        table : DataFrame, optional
            A table from `beyond` or `pairwise`, whose ``p`` and ``q`` are then used.
        """
        check_alpha(alpha)
        check_count("labels", labels, 0, most=20)
        return _plots.volcano(*self._tested(term, table), alpha, ax, labels)

    def plot_p_values(
        self, term: str | None = None, *, table: pd.DataFrame | None = None, ax: Axes | None = None
    ) -> Axes:
        """Draw a histogram of p. The dashed line is its height if no feature differs.

        ``term`` and ``table`` are as in `plot_volcano`.
        """
        return _plots.p_values(*self._tested(term, table), ax)

    def plot_hit(
        self, feature: Any = None, term: str | None = None, *, table: pd.DataFrame | None = None
    ) -> Figure:
        """Draw a feature's image in every section, on one colour scale, with `plot_subjects`.

        The images are as measured, with no adjustment. Where a section holds several conditions,
        the two that are compared are outlined. ``term`` and ``table`` are as in `plot_volcano`.
        """
        rows, words = self._tested(term, table)
        (name,) = self._names([feature])
        title = f"{name}: {words}" if len(f"{name}{words}") < 80 else f"{name}\n{words}"
        for row in rows[rows["feature"] == name].to_dict("records"):
            title += f"\nfold change {estimate_in_words(row)}"
        shown = self._feature(name, self._term(term, table))
        return _hits.hit(self._result._need_source(), shown, title)

    def plot_subjects(
        self, feature: Any = None, term: str | None = None, *, ax: Axes | None = None
    ) -> Axes:
        """Draw each subject's mean intensity in the conditions that a term compares.

        Lines join a subject's dots. The means include zeros, and are divided by whatever
        ``adjust`` removed. The axis is logarithmic, so a mean of zero is an open triangle below the
        rest. For a number that varies within a subject, each third of its pixels has a dot.
        """
        (name,) = self._names([feature])
        shown = self._feature(name, self._term(term, None))
        return _hits.subjects(self._result._need_source(), shown, get_axes(ax, (3.6, 3.2)))

    def plot_heatmap(self, features: Any = None) -> Axes:
        """Draw up to 30 features' mean intensities in every ROI, grouped by condition.

        By default they are those with the smallest p for the first term. Each is divided by
        whatever ``adjust`` removed, and by its geometric mean over the rows. A ROI that holds
        several conditions has a row in each. Grey means no signal, and blank not measured.
        """
        if features is None:
            rows = self._tested(None, None)[0].nsmallest(_MOST_IN_HEATMAP, "p")
            features = rows.sort_values("log_fc")["feature"]
        names, source = self._names(features), self._result._need_source()
        if not 0 < len(names) <= _MOST_IN_HEATMAP:
            raise InputError(
                f"A heat map takes 1 to {_MOST_IN_HEATMAP} features, not {len(names)}."
            )
        means = _heatmap.roi_means(source, (self._intensities(name)[1] for name in names))
        return _heatmap.heatmap(source, means, names)

    def isotopes(self) -> pd.DataFrame:
        """The features that seem to be carbon-13 peaks of another, and so are no separate finding.

        Features must be named by m/z, and are taken as singly charged. Such a peak lies 1.0034 or
        2.0067 above a lighter one, and is no higher than carbon-13 can make it. In blocks of 3 by
        3 pixels, the two images correlate at 0.7 or more. Within ROIs they correlate at 0.4 or
        more, and better than the peak does with 90% of the other features. A faint isotope peak
        can be missed.

        Returns
        -------
        DataFrame
            ``feature``; its ``parent``; the ``isotope``, such as "M+1"; ``error_ppm``, its distance
            from the expected m/z; ``height``, its mean intensity over the parent's; and the
            ``correlation`` with the lighter peak.
        """
        return find_isotopes(self._result._need_source())

    def methods(
        self,
        *,
        alpha: float = 0.05,
        by: str | None = None,
        beyond: float | None = None,
        test: str | Sequence[str] = (),
    ) -> str:
        """A methods paragraph for a paper.

        Give what you passed to `pairwise`, `beyond` and `test` as ``by``, ``beyond`` and ``test``.
        """
        check_alpha(alpha)
        return paragraph(self._result, alpha, by, beyond, [test] if isinstance(test, str) else test)

    def _names(self, features: Any) -> list[Any]:
        wanted = [features] if np.isscalar(features) else features
        return [self._result._labels.features[self._result._number(name)] for name in wanted]

    def _term(self, term: str | None, table: pd.DataFrame | None) -> str:
        if table is None:
            terms = [self._result._labels.terms[0], *self._result.comparisons]
        elif isinstance(table, pd.DataFrame) and len(table) and "fold_change" in table:
            terms = list(table["term"].unique())
        else:
            raise InputError("table must be this result's, such as one from beyond or pairwise.")
        if term is not None and term not in terms:
            known = listing(dict.fromkeys(terms))
            raise InputError(f"There is no term {term!r}. The terms are {known}.")
        return terms[0] if term is None else term

    def _tested(self, term: str | None, table: pd.DataFrame | None) -> tuple[pd.DataFrame, str]:
        """The features tested for a term, and the term in words."""
        term = self._term(term, table)
        if table is None:
            return self._result._rows(term)
        return table[table["term"] == term].dropna(subset="p"), self._result.comparisons[term]

    def _intensities(self, name: Any) -> tuple[np.ndarray, np.ndarray]:
        """As measured, and less what was adjusted for."""
        result = self._result
        measured = result._need_source().intensities([result._number(name)])[0].astype(float)
        return measured, measured / np.exp(result._removed(name))

    def _feature(self, name: Any, term: str) -> _hits.Shown:
        label = "subject's mean" + (", adjusted" if self._result._adjusted else "")
        return _hits.Shown(*self._intensities(name), label, term, self._result._sides(term))
