"""Choosing the number of PLS components by cross-validation."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._core.errors import InputError, check_choice, check_count
from .._core.findings import Finding
from .._core.result import Result, with_warnings
from .._core.seed import choose_seed
from ._input.labels import code_classes, doubt_codes
from ._input.scaling import Scaling
from ._input.tables import align, single
from ._pls import resampling, rules
from ._pls.blocks import check_blocks, check_found
from ._pls.press import q2_columns, sums_of_squares
from ._present import plots, words

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(repr=False, eq=False)
class CrossValidation(Result):
    """What :func:`pls_cross_validate` returns.

    Attributes
    ----------
    table : DataFrame
        A row for each ``component``: ``press`` and ``rss``, summed over the responses; ``q2``,
        the gain from this component; ``q2_cumulative`` and ``r2``, the predicted and the fitted
        share of Y for the model up to it.
    responses : DataFrame
        The same for each ``response``.
    n_components : int
        The number that ``rule`` keeps; 0 if no component is significant.
    choices : dict
        The number that each rule keeps.
    p : float
        The permutation p-value of the largest ``q2_cumulative``; NaN without permutations.
    null : ndarray
        That statistic for each permutation.
    folds : DataFrame
        Each sample's fold, a column for each repeat.
    settings : dict
        The options, and the ``effective_size`` :math:`N` of the rule ``"parsimonious"``.
    warnings : list of Finding
        Reasons to doubt the result, which its summary repeats.
    """

    table: pd.DataFrame
    responses: pd.DataFrame
    n_components: int
    choices: dict[str, int]
    p: float
    null: np.ndarray
    folds: pd.DataFrame
    settings: dict[str, Any]
    warnings: list[Finding]

    def summary(self) -> str:
        """The number of components, and how well they predict."""
        said = words.pls_choice(
            self.table, self.responses, self.n_components, self.p, self.settings
        )
        return with_warnings([" ".join(said)], self.warnings)

    def plot_q2(self, *, ax: Axes | None = None) -> Axes:
        """Draw R², cumulative Q² and each component's own Q², and ring the number kept."""
        by_q2 = self.settings["rule"] in ("q2", "any_response")
        return plots.q2(self.table, rules.LEAST_Q2 if by_q2 else None, self.n_components, ax)

    def plot_permutations(self, *, ax: Axes | None = None) -> Axes:
        """Draw the largest cumulative Q² against its values for permuted responses."""
        best = self.table["q2_cumulative"].max()
        return plots.permutations(self.null, best, "largest cumulative Q²", ax)


def pls_cross_validate(
    X: Any,
    Y: Any,
    *,
    max_components: int | None = None,
    folds: Any = 7,
    press: str = "refit",
    rule: str | None = None,
    groups: Any = None,
    shuffle: bool = False,
    repeats: int = 1,
    permutations: int = 0,
    scale: bool | str = True,
    seed: int | None = None,
) -> CrossValidation:
    r"""Cross-validate PLS models with 1, 2, ... components, and choose among them.

    .. math:: Q^2_h = 1 - \mathrm{PRESS}_h / \mathrm{RSS}_{h-1}

    compares the squared errors of :math:`h` components on held-out samples with the squared
    residuals of :math:`h - 1` components fitted to all samples. If Y is scaled, both are in units
    of each response's variance over all samples.

    Parameters
    ----------
    X, Y : DataFrame, Series or array
        A row for each sample; aligned by id if labelled. Values may be missing. A column of Y that
        holds text or is categorical becomes a column of zeros and ones for each class.
    max_components : int, optional
        By default 10, or as many as the data hold.
    folds : int, "loo" or a label for each sample
        Row ``i`` goes to fold ``i % folds`` unless shuffled or grouped. ``"loo"`` leaves out one
        sample, or one group, at a time.
    press : {"refit", "deflated"}
        ``"refit"`` centres, scales and fits the whole model within each training set.
        ``"deflated"`` refits only component :math:`h`, to what the earlier components of all
        samples leave. It reproduces published tables, but has seen the held-out samples.
    rule : {"parsimonious", "q2", "any_response", "min_press"}, optional
        ``"parsimonious"``, the default, keeps no component unless the best model has
        :math:`N \log(\mathrm{RSS}_0 / \mathrm{PRESS}) \ge 7.68`, and then the fewest with
        :math:`N \log(\mathrm{PRESS}_h / \min \mathrm{PRESS}) \le 3.84`. :math:`N` is the
        number of samples, lowered if groups share their response and raised if there are several
        responses. If they fail together, the best of them is judged alone, by a higher bar.
        The others are those of Assi et al.: keep components until the first whose
        overall :math:`Q^2_h` is under 0.0975 (the default with ``press="deflated"``); or until the
        first for which no response reaches that; or keep the number with the smallest PRESS.
    groups : a label for each sample, optional
        Samples with one label, such as a person or a matched set, are held out together.
    shuffle : bool
        Assign folds at random.
    repeats : int
        Average PRESS over this many splits; more than one implies ``shuffle``.
    permutations : int
        Repeat everything with Y permuted. If Y is constant within groups, groups exchange their
        values; otherwise groups of equal size exchange their rows, in random order. A response
        takes its place in the order of the rows with it, so the folds are as well balanced for
        permuted responses as for the true ones. Folds given as labels are permuted within.
    scale : bool, "x" or "pareto"
        As in :class:`PLS`.
    seed : int, optional

    Returns
    -------
    CrossValidation

    Examples
    --------
    >>> import numpy as np
    >>> X = np.random.default_rng(0).normal(size=(40, 5))
    >>> pls_cross_validate(X[:, 1:], X[:, 0]).n_components
    0
    """
    check_choice("press", press, ("refit", "deflated"))
    if rule is None:
        rule = "parsimonious" if press == "refit" else "q2"
    check_choice("rule", rule, rules.RULES)
    resampling.check_resampling(repeats, permutations)
    if max_components is not None:
        check_count("max_components", max_components)
    given = folds if np.ndim(folds) else None
    x_table, y_table, groups, given = align(X=X, Y=Y, groups=groups, folds=given)
    y_table = code_classes(y_table)
    doubts = doubt_codes(y_table)
    blocks = check_blocks(x_table, y_table, scale)
    y, seed, shuffle = blocks.y, choose_seed(seed), shuffle or repeats > 1
    rng = np.random.default_rng(seed)

    codes, names = np.arange(len(y)), x_table.index
    if groups is not None:
        codes, names = pd.factorize(single(groups[blocks.used], "groups"))
    if given is None:
        count = resampling.count_folds(folds, codes, groups is not None)
        splits = [resampling.deal(codes, count, rng if shuffle else None) for _ in range(repeats)]
    elif shuffle:
        raise InputError.of("pls_folds.given_and_shuffled")
    else:
        splits = [resampling.given_folds(given[blocks.used], codes, names)]
    if min(len(y) - np.bincount(split).max() for split in splits) < 2:
        raise InputError.of("pls_folds.too_large")

    predicted, fitted = sums_of_squares(blocks, y, splits, max_components or 10, press)
    found = len(fitted) - 1
    check_found(found, max_components)
    overall = q2_columns(predicted.sum(axis=1), fitted.sum(axis=1), press)
    each = q2_columns(predicted, fitted, press)
    responses = pd.DataFrame({name: values.ravel() for name, values in each.items()})
    responses.insert(1, "response", np.tile(y_table.columns, found))
    q2, size = overall["q2_cumulative"], rules.effective_size(y, codes)
    together = rules.parsimonious(q2, size)
    choices = {
        "parsimonious": together or rules.by_best_response(each["q2_cumulative"], y, codes),
        "q2": rules.until_first_failure(overall["q2"]),
        "any_response": rules.until_first_failure(np.fmax.reduce(each["q2"], axis=1)),
        "min_press": int(predicted.sum(axis=1).argmin()),
    }

    def permuted() -> float:
        if given is None:
            source = resampling.permute(y, codes, rng)
            # Rows sorted by class give folds that are balanced for the true Y alone, unless each
            # response takes its place in the deal with it.
            dealt = splits if shuffle else [resampling.deal(codes[source], count, None)]
        else:
            source, dealt = resampling.permute_within(splits[0], y, codes, rng), splits
        other = Scaling.of(y[source], blocks.scaled[1]).apply(y[source])
        held, rss = np.sum(sums_of_squares(blocks, other, dealt, found, press), axis=2)
        return q2_columns(held, rss, press)["q2_cumulative"].max(initial=-np.inf)

    p, null = resampling.permutation_test(np.nanmax(q2), permuted, permutations)
    if press == "refit":
        doubts += rules.doubt_choice(q2, choices, rule, p)
    return CrossValidation(
        table=pd.DataFrame(overall),
        responses=responses,
        n_components=choices[rule],
        choices=choices,
        p=p,
        null=null,
        folds=pd.DataFrame(np.transpose(splits), index=x_table.index[blocks.used]),
        settings={
            "max_components": found,
            "folds": int(splits[0].max()) + 1,
            "press": press,
            "rule": rule,
            "effective_size": size,
            "grouped": groups is not None,
            "shuffle": shuffle,
            "repeats": repeats,
            "permutations": permutations,
            "scale": scale,
            "seed": seed if shuffle or permutations else None,
        },
        warnings=doubts,
    )
