"""A study's pixels by condition, and a feature's mean intensities in its ROIs and subjects."""

import re

import numpy as np
import pandas as pd

from .._design.experiment import Experiment
from .._fast.adjust import Adjustment
from .terms import Term

_MOST_STEPS = 5  # of a subject along a number; beyond that its pixels are cut into thirds


class Measured:
    """Pixels are in the study's order. A *group* is a combination of conditions that occurs."""

    def __init__(self, experiment: Experiment, adjustment: Adjustment | None) -> None:
        self.experiment, self.adjustment = experiment, adjustment
        self.study = study = experiment.study
        self.frame = experiment.frame[experiment.order]
        self.subject, self.group = study.design.subject[study.roi], study.groups.code
        examples = experiment.order[np.unique(self.group, return_index=True)[1]]
        factors = experiment.covariates[list(study.design.coding.levels)]
        self.groups = factors.iloc[examples].reset_index(drop=True)  # each one's levels

    def intensities(self, number: int) -> np.ndarray:
        return self.experiment.intensities([number])[0].astype(float)

    def adjusted(self, number: int) -> np.ndarray:
        """A feature's intensities, divided by what the adjustment removed."""
        if self.adjustment is None:
            return self.intensities(number)
        removed = self.adjustment.removed(number)[self.study.roi]
        return self.intensities(number) / np.exp(np.vecdot(self.study.columns, removed))

    def sides(self, term: Term) -> list[np.ndarray]:
        """Which groups are in a term's numerator and denominator; none if it is no such ratio."""
        if term.within is not None:
            return [term.within.above, term.within.below]
        place, groups = self.study.design.terms.index(term.name), self.study.groups
        return [groups.above[place], groups.below[place]] if groups.above[place].any() else []

    def columns(self, term: Term) -> list[str]:
        """The data's columns of which a term is made."""
        if term.factor:
            return [term.factor]
        used = self.study.design.coding.made_from[self.study.design.terms.index(term.name)]
        return [column for column in self.experiment.covariates if column in used]

    def shared(self, groups: np.ndarray) -> pd.Index:
        """The factors in which these groups do not differ."""
        return self.groups.columns[self.groups.iloc[groups].nunique() == 1]

    def roi_means(self, numbers: list[int]) -> pd.DataFrame:
        """A column for each feature, and a row for each ROI's pixels in each condition."""
        condition = pd.Series(conditions(self.groups)[self.group], name="condition")
        keys = [condition, pd.Series(self.study.roi, name="roi")]
        columns = [pd.Series(self.adjusted(k)).groupby(keys, observed=True).mean() for k in numbers]
        names = [self.experiment.features[k] for k in numbers]
        return pd.concat(columns, axis=1).set_axis(names, axis=1)

    def subject_means(self, number: int, place: np.ndarray) -> pd.DataFrame:
        """The ``intensity`` of each ``subject`` in each ``place``, which is given by group."""
        pixels = pd.DataFrame({"subject": self.subject, "place": place[self.group]})
        pixels["intensity"] = self.adjusted(number)
        return pixels.groupby(["subject", "place"], as_index=False).mean().dropna()

    def means_along(self, number: int, place: np.ndarray, column: str) -> pd.DataFrame:
        """The same at each ``x`` of a numeric column."""
        x = self.experiment.covariates[column].to_numpy(float)[self.experiment.order]
        pixels = pd.DataFrame({"place": place[self.group], "subject": self.subject, "x": x})
        own = pixels.groupby("subject")["x"]
        step = np.where(own.transform("nunique") <= _MOST_STEPS, x, np.ceil(3 * own.rank(pct=True)))
        pixels = pixels.assign(step=step, intensity=self.adjusted(number))
        return pixels.groupby(["place", "subject", "step"], as_index=False).mean().dropna()


def conditions(levels: pd.DataFrame) -> pd.Categorical:
    """Each row's combination of these factors, such as "treated, dose 2", in level order."""
    if levels.columns.empty:
        return pd.Categorical([""] * len(levels))
    code = levels.groupby(list(levels), observed=True).ngroup().to_numpy()
    examples = levels.iloc[np.unique(code, return_index=True)[1]].itertuples(index=False)
    names = [", ".join(map(_level, levels.columns, own)) for own in examples]
    if len(set(names)) < len(names):  # levels that hold commas can read alike
        names = [f"{name} ({number})" for number, name in enumerate(names, 1)]
    return pd.Categorical.from_codes(code, pd.Index(names))


def speaks_for_itself(level: object) -> bool:
    """Whether a level is a word, and so needs no name of its factor beside it."""
    return bool(re.search(r"[^\W\d]{2}", str(level))) and str(level) not in ("True", "False")


def _level(column: str, level: object) -> str:
    return str(level) if speaks_for_itself(level) else f"{column} {level}"
