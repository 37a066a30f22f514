"""The result of `Colocalization.modules`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._core.errors import InputError
from .._core.findings import Finding
from .._core.result import Result, with_warnings
from ._maps.sections import Maps
from ._present import plots, words

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(repr=False, eq=False)
class Modules(Result):
    """Groups of co-localized features.

    Attributes
    ----------
    table : DataFrame
        One row a feature: ``feature``; ``module``, numbered from 1 by size, or missing if the
        feature is in none; and ``loading``, its weight in the module's score.
    scores : DataFrame
        Pixels by modules, labelled as in the data. A score is the first principal component of
        the members, each standardised within its sample and averaged with its neighbours. It
        has variance 1 and is high where the members are.
    overview : DataFrame
        One row a module: ``module``; ``features``, their number; ``effect``, the mean pattern
        correlation of its pairs; ``significant``, the share of its pairs that co-localize at
        q < 0.05; and ``members``, by loading.
    correlations : DataFrame
        The pattern correlation of every two features, as `Colocalization.modules` defines it.
    settings : dict
        Those of the test, with ``min_size`` and where the tree was cut: ``min_effect``, or else
        ``alpha`` and ``z_cut``.
    warnings : list of Finding
        Reasons not to take the modules at face value.
    """

    table: pd.DataFrame
    scores: pd.DataFrame
    overview: pd.DataFrame
    correlations: pd.DataFrame
    settings: dict[str, Any]
    warnings: list[Finding]
    _maps: Maps

    def finding(self) -> str:
        """The number and sizes of the modules."""
        return words.modules_found(self.table, self.settings)

    def summary(self) -> str:
        """The finding, and what to beware of."""
        return with_warnings([self.finding()], self.warnings)

    def methods(self) -> str:
        """A sentence for the methods section of a paper."""
        return words.modules_methods(self.settings)

    def plot_map(self, module: int, *, sample: Any = None, ax: Axes | None = None) -> Axes:
        """Draw one module's score. ``sample`` names the section if there are several."""
        scores = self._score(module)
        title = f"Module {module} ({(self.table['module'] == module).sum()} features)"
        return plots.draw_score(self._maps, scores, sample, title, ax)

    def plot_sections(self, module: int) -> np.ndarray:
        """Draw one module's score in every section, on one colour scale, and return the axes."""
        return plots.draw_scores(self._maps, self._score(module), f"module {module} (sd)")

    def _score(self, module: int) -> np.ndarray:
        known = self.scores.columns
        if module not in known:
            kind = "coloc_modules.unknown" if len(known) else "coloc_modules.none_to_draw"
            raise InputError.of(kind, module=module, modules=known)
        return self.scores[module].to_numpy()
