"""Choosing the number of PLS components by cross-validation."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._core.errors import InputError, check_choice, check_count
from .._core.numbers import listing
from .._core.progress import progress
from .._core.result import Result
from .._core.seed import choose_seed
from . import _folds, _nipals, _plots, _press, _rules
from ._blocks import check_blocks, check_found, which_scaled
from ._labels import code_classes, doubt_codes
from ._rules import LEAST_Q2, RULES
from ._tables import align, single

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
    warnings : list of str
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
    warnings: list[str] = field(default_factory=list)

    def summary(self) -> str:
        """The number of components, and how well they predict."""
        rule, kept = RULES[self.settings["rule"]], self.n_components
        if kept:
            row = self.table.iloc[kept - 1]
            text = (
                f"Keep {kept} of {len(self.table)} components ({rule}): R² is {row['r2']:.2f} "
                f"and cumulative Q² is {row['q2_cumulative']:.2f}."
            )
            own = self.responses[self.responses["component"] == kept]
            if row["q2_cumulative"] < LEAST_Q2 <= own["q2_cumulative"].max():
                best = own.loc[own["q2_cumulative"].idxmax()]
                text += f" For {best['response']} alone it is {best['q2_cumulative']:.2f}."
        elif self.settings["rule"] == "parsimonious":
            text = (
                "No component is significant: the best cumulative Q² is "
                f"{self.table.q2_cumulative.max():.3f}, and a study of this size needs "
                f"{_rules.needed_q2(self.settings['effective_size']):.3f}."
            )
        else:
            text = (
                f"No component is significant by the stopping rule ({rule}): the first has Q² "
                f"{self.table.q2[0]:.3f}."
            )
        if len(self.null):
            text += f" Against {len(self.null)} permutations, p = {self.p:.2g}."
        return " ".join([text, *self.warnings])

    def plot_q2(self, *, ax: Axes | None = None) -> Axes:
        """Draw R², cumulative Q² and each component's own Q², and ring the number kept."""
        by_q2 = self.settings["rule"] in ("q2", "any_response")
        return _plots.q2(self.table, LEAST_Q2 if by_q2 else None, self.n_components, ax)

    def plot_permutations(self, *, ax: Axes | None = None) -> Axes:
        """Draw the largest cumulative Q² against its values for permuted responses."""
        if not len(self.null):
            raise InputError("There are no permutations to draw. Rerun with permutations=199.")
        best = self.table["q2_cumulative"].max()
        return _plots.permutations(self.null, best, "largest cumulative Q²", ax)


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
    check_choice("rule", rule, RULES)
    check_count("repeats", repeats, most=100_000)
    check_count("permutations", permutations, 0, most=1_000_000)
    if max_components is not None:
        check_count("max_components", max_components)
    given = folds if np.ndim(folds) else None
    x_table, y_table, groups, given = align(X=X, Y=Y, groups=groups, folds=given)
    y_table = code_classes(y_table)
    doubts = doubt_codes(y_table)
    blocks = check_blocks(x_table, y_table, scale)
    x, y = blocks.x_scaling.apply(blocks.x), blocks.y_scaling.apply(blocks.y)
    # Each fold scales X afresh, and Pareto scaling done twice is not Pareto scaling.
    to_refit = blocks.x - blocks.x_scaling.mean if scale == "pareto" else x
    seed = choose_seed(seed)
    rng = np.random.default_rng(seed)

    codes, names = np.arange(len(x)), x_table.index
    if groups is not None:
        codes, names = pd.factorize(single(groups[blocks.used], "groups"))
    shuffle = shuffle or repeats > 1
    if given is None:
        count = _folds.count_folds(folds, codes, "samples" if groups is None else "groups")
        splits = [_folds.deal(codes, count, rng if shuffle else None) for _ in range(repeats)]
    else:
        splits = [_given_folds(given[blocks.used], codes, names, shuffle)]
    if min(len(x) - np.bincount(split).max() for split in splits) < 2:
        raise InputError("A fold leaves fewer than two samples to train on. Use smaller folds.")

    def errors(y: np.ndarray, splits: list[np.ndarray], most: int) -> tuple[np.ndarray, np.ndarray]:
        whole = _nipals.fit(x, y, most)
        each = [
            _press.refit(to_refit, y, split, len(whole.w), which_scaled(scale))
            if press == "refit"
            else _press.deflated(x, y, split, whole)
            for split in splits
        ]
        return np.mean(each, axis=0), _nipals.residual_squares(y, whole.t, whole.c)

    predicted, fitted = errors(y, splits, max_components or 10)
    found = len(fitted) - 1
    check_found(found, max_components)
    table = pd.DataFrame(_columns(predicted.sum(axis=1), fitted.sum(axis=1), press))
    each = {name: v.ravel() for name, v in _columns(predicted, fitted, press).items()}
    responses = pd.DataFrame(each)
    responses.insert(1, "response", np.tile(y_table.columns, found))
    size = _rules.effective_size(y, codes)
    overall = _rules.parsimonious(table["q2_cumulative"].to_numpy(), size)
    by_response = each["q2_cumulative"].reshape(found, -1)
    choices = {
        "parsimonious": overall or _rules.by_best_response(by_response, y, codes),
        "q2": _rules.until_first_failure(table["q2"]),
        "any_response": _rules.until_first_failure(responses.groupby("component")["q2"].max()),
        "min_press": int(predicted.sum(axis=1).argmin()),
    }

    null = np.zeros(permutations)
    for i in progress(range(permutations), total=permutations, label="permutations"):
        if given is None:
            source = _folds.permute(y, codes, rng)
            # Rows sorted by class give folds that are balanced for the true Y alone, unless each
            # response takes its place in the deal with it.
            dealt = splits if shuffle else [_folds.deal(codes[source], count, None)]
        else:
            source, dealt = _folds.permute_within(splits[0], y, codes, rng), splits
        other = _nipals.scaling(y[source], which_scaled(scale)[1]).apply(y[source])
        sums = (part.sum(axis=1) for part in errors(other, dealt, found))
        null[i] = _columns(next(sums), next(sums), press)["q2_cumulative"].max(initial=-np.inf)
    p = _folds.p_value(table["q2_cumulative"].max(), null)
    if press == "refit":
        doubts += _doubt_choice(table, choices, rule, p)
    return CrossValidation(
        table=table,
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


def _doubt_choice(table: pd.DataFrame, choices: dict[str, int], rule: str, p: float) -> list[str]:
    """A warning if the default rule or the permutations contradict the choice of some or none."""
    supported = choices["parsimonious"]
    if supported and not choices[rule]:
        return [
            f"But the model with {supported}, whose cumulative Q² is "
            f"{table['q2_cumulative'][supported - 1]:.2f}, predicts more than chance would: this "
            "rule stopped too soon. Use rule='parsimonious'."
        ]
    significant = p <= _folds.LEVEL
    if significant and not choices[rule] and table["q2_cumulative"].max() > 0:
        return ["But the permutation test finds a signal, too weak for this rule."]
    if choices[rule] and not supported and not significant:
        return ["But noise can predict this well in a study of this size."]
    return []


def _given_folds(labels: pd.DataFrame, codes: np.ndarray, names: Any, shuffle: bool) -> np.ndarray:
    if shuffle:
        raise InputError("Folds given as labels cannot be shuffled or repeated. Give a number.")
    split = pd.factorize(single(labels, "folds"))[0]
    divided = pd.Series(split).groupby(codes).nunique().to_numpy() > 1
    if divided.any():
        raise InputError(f"The groups {listing(names[divided])} span folds. Keep each in one.")
    return split


def _columns(press: np.ndarray, rss: np.ndarray, kind: str) -> dict[str, np.ndarray]:
    """The table's columns, from sums of squares after 0, 1, 2, ... components."""
    rss_or_nan = np.where(rss > 0, rss, np.nan)  # a constant response has no Q²
    left = press[1:] / rss_or_nan[:-1]
    in_all = press[1:] / rss_or_nan[0] if kind == "refit" else np.cumprod(left, axis=0)
    return {
        "component": np.indices(left.shape)[0] + 1,
        "press": press[1:],
        "rss": rss[1:],
        "q2": 1 - left,
        "q2_cumulative": 1 - in_all,
        "r2": 1 - rss[1:] / rss_or_nan[0],
    }
