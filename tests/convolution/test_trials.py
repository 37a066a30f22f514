"""Studies with a known answer, on which the default must be right with no options."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest
from scipy import ndimage, special

import msibook as mb


@dataclass
class Trial:
    pixels: pd.DataFrame
    truth: np.ndarray | float = 0.0  # each ion's log ratio of mean intensities
    formula: str = "~ group"
    judged: np.ndarray | slice = field(default_factory=lambda: slice(None))


class Trials:
    """Each public method makes one trial."""

    def __init__(self, seed=0, subjects=6, side=10, ions=240, change=2.0):
        self.rng = np.random.default_rng(seed)
        self.subjects, self.side, self.ions, self.change = subjects, side, ions, change
        self.groups = np.repeat([0, 1], subjects)
        self.changed = np.arange(ions) < ions // 5
        self.truth = np.log(change) * self.changed * (-1) ** np.arange(ions)

    # What a fold change means

    def uneven(self):
        """Equal means, but one group's pixels vary more."""
        sds = np.where(self.groups, 0.9, 0.4)
        return self._trial([np.exp(self._logs(5, sd) - sd**2 / 2) for sd in sds])

    def focal(self):
        """The mean doubles because a fifth of the area is six times as bright."""
        spot = np.arange(self.side**2)[:, None] < self.side**2 / 5
        rois = [np.exp(self._logs(5)) * (1 + 5 * spot * self.changed * g) for g in self.groups]
        return self._trial(rois, np.log(1 + 5 * spot.mean()) * self.changed)

    # What a zero means

    def censored(self):
        return self._detected(lambda y: y > 0)

    def dropout(self):
        return self._detected(lambda y: self.rng.random(y.shape) < 0.5)

    def soft_limit(self):
        return self._detected(lambda y: self.rng.random(y.shape) < special.ndtr(1.5 * y))

    def blanks_for_zeros(self):
        """The export leaves a cell empty where nothing was detected."""
        trial = self.censored()
        ions = trial.pixels.columns[-self.ions :]
        trial.pixels[ions] = trial.pixels[ions].where(trial.pixels[ions] > 0)
        return trial

    def scattered_cells(self):
        """An ion is in a quarter of the pixels, and then in three quarters, as bright as before."""
        share = [0.25 + 0.5 * self.changed * g for g in self.groups]
        present = [self.rng.random((self.side**2, self.ions)) < s for s in share]
        return self._trial(
            [np.exp(self._logs(3, 0.6)) * p for p in present], np.log(3) * self.changed
        )

    def shrunken_structure(self):
        """Some ions occur in one structure only, whose area falls to 0.36."""
        side = 3 * self.side
        radius = np.hypot(*(np.indices((side, side)).reshape(2, -1) - (side - 1) / 2)) / side
        base, rois = self.rng.uniform(1, 5, self.ions), []
        for g in self.groups:
            inside = radius[:, None] < 0.4 * 0.6**g * self.rng.uniform(0.97, 1.03)
            values = np.exp(self._logs(base, 0.3, 0.15, side)) * (inside | ~self.changed)
            rois.append(values * (values > 1))
        return self._trial(rois, np.log(0.36) * self.changed)

    def counts(self):
        base = self.rng.uniform(-3, 0, self.ions)
        rois = [self.rng.poisson(np.exp(self._logs(base + g * self.truth))) for g in self.groups]
        return self._trial(rois, self.truth)

    def shallow_counts(self):
        """One group has a quarter of the counts, and each pixel is divided by its total."""
        base = self.rng.uniform(-2, 1, self.ions)
        rois = [self.rng.poisson(np.exp(self._logs(base)) / 4**g) for g in self.groups]
        return self._trial([r / r.sum(axis=1, keepdims=True) for r in rois])

    def dim_tissue(self):
        """One group has 0.4 of the signal and the same limit, and is then normalised."""
        base = np.where(np.arange(self.ions) < 40, 5, self.rng.uniform(-0.2, 1.2, self.ions))
        rois = [np.exp(self._logs(base, 0.6, 0.15)) * 0.4**g for g in self.groups]
        rois = [r * (r > 1) for r in rois]
        return self._trial([r / r.sum(axis=1, keepdims=True) for r in rois], judged=slice(40, None))

    def noisier_run(self):
        """In one group, the limit is higher for a third of the m/z range."""
        base, low = self.rng.uniform(-0.5, 1.5, self.ions), np.arange(self.ions) < self.ions / 3
        logs = [self._logs(base, 0.6) for _ in self.groups]
        return self._trial(
            [np.exp(y) * (y > g * low) for y, g in zip(logs, self.groups, strict=True)], judged=low
        )

    def holes(self):
        """In one group, three pixels in ten have no signal at all."""
        base, hole = self.rng.uniform(0, 4, self.ions), np.arange(self.side**2) < 0.3 * self.side**2
        logs = [self._logs(base, 0.6) for _ in self.groups]
        return self._trial(
            [
                np.exp(y) * (y > 0) * ~(hole[:, None] * bool(g))
                for y, g in zip(logs, self.groups, strict=True)
            ]
        )

    # What varies between subjects

    def variable_group(self):
        """A few tumours that vary three times as much as many controls."""
        groups = np.repeat([0, 1], [2 * self.subjects, 4])
        return self._trial(
            [np.exp(self._logs(5, between=0.2 * 3**g)) for g in groups], groups=groups
        )

    def noisy_ions(self):
        """A fifth of the ions vary four times as much between subjects as the rest."""
        groups, between = np.repeat([0, 1], 3), np.where(self.changed, 0.4, 0.1)
        rois = [np.exp(self._logs(5, 0.2, between)) for _ in groups]
        return self._trial(rois, groups=groups, judged=self.changed)

    def time_course(self):
        """Each subject has a slope of its own, and the mean slope is 0."""
        rois, labels = [], []
        for subject in range(self.subjects + 2):
            level, slope = self.rng.normal(0, [[0.3], [0.1]], (2, self.ions))
            for time in range(6):
                rois.append(np.exp(self._logs(5 + level + slope * (time - 2.5), between=0.1)))
                labels.append({"subject": subject, "time": float(time)})
        return Trial(self._table(rois, labels), formula="~ time")

    def unbalanced_slides(self):
        return self._slides([0, 0, 0, 1] * 2 + [0, 1, 1, 1] * 2, np.repeat([0, 1], 8))

    def groups_on_their_own_slides(self):
        return self._slides(np.repeat([0, 1], 9), np.repeat(range(6), 3))

    def _slides(self, groups, slides):
        effects = self.rng.normal(0, 0.3, (max(slides) + 1, self.ions))
        rois = [np.exp(self._logs(5 + effects[k], between=0.15)) for k in slides]
        trial = self._trial(rois, groups=groups)
        trial.pixels.insert(0, "slide", [f"s{slides[k]}" for k in trial.pixels["roi"]])
        return trial

    def _detected(self, seen):
        base = self.rng.uniform(-0.9, 0.3, self.ions)
        logs = [self._logs(base + g * self.truth, 0.6) for g in self.groups]
        return self._trial([np.exp(y) * seen(y) for y in logs], self.truth)

    def _logs(self, level, sd=0.4, between=0.25, side=None):
        """One ROI, pixels by ions: a subject's offset, a smooth pattern and noise."""
        side = side or self.side
        smooth, noise = self.rng.normal(size=(2, side, side, self.ions))
        smooth = ndimage.gaussian_filter(smooth, (1.5, 1.5, 0), mode="wrap") / 0.188
        pattern = (0.5 * smooth + np.sqrt(0.75) * noise).reshape(-1, self.ions)
        return level + between * self.rng.normal(size=self.ions) + sd * pattern

    def _trial(self, rois, truth=0.0, groups=None, **rest):
        groups = self.groups if groups is None else groups
        labels = [{"subject": k, "group": "ab"[g]} for k, g in enumerate(groups)]
        return Trial(self._table(rois, labels), truth, **rest)

    def _table(self, rois, labels):
        parts = []
        for k, (values, own) in enumerate(zip(rois, labels, strict=True)):
            y, x = np.divmod(np.arange(len(values)), round(len(values) ** 0.5))
            parts.append(pd.DataFrame({"x": x, "y": y, "roi": k, **own}))
        names = [f"{300 + 2.37 * k:.2f}" for k in range(self.ions)]
        values = pd.DataFrame(np.vstack(rois).astype(float), columns=names)
        return pd.concat([pd.concat(parts, ignore_index=True), values], axis=1)


NAMES = [name for name in vars(Trials) if not name.startswith("_")]


def judge(trial):
    """Whether the targets are met, and the figures. The bounds allow for one study's noise."""
    table = mb.fold_change(trial.pixels, trial.formula, seed=0, draws=10, workers=1).table
    table = table[table["term"] == table["term"].iloc[0]]
    table = table.assign(truth=trial.truth)[trial.judged]
    null, changed = table[table["truth"] == 0], table[table["truth"] != 0]
    level, tested = (null["p"] < 0.05).mean(), table["p"].notna().mean()
    met = level <= 0.05 + 2.5 * np.sqrt(0.05 * 0.95 / len(null)) and tested >= 0.9
    figures = {"false positives": level, "false calls": (null["q"] < 0.05).mean()}
    if len(changed):
        size = (changed["log_fc"] / changed["truth"]).median()
        covered = changed["truth"].between(changed["lower"], changed["upper"]).mean()
        found = ((changed["q"] < 0.05) & (changed["log_fc"] * changed["truth"] > 0)).mean()
        met = met and abs(size - 1) <= 0.15 and covered >= 0.83 and found >= 0.6
        figures |= {"found": found, "size": size, "covered": covered}
    return bool(met), figures


@pytest.mark.slow
def test_at_most_one_run_in_twenty_misses_and_no_trial_misses_twice():
    missed = []
    for name in NAMES:
        runs = [judge(getattr(Trials(seed), name)()) for seed in range(5)]
        missed += [(name, figures) for met, figures in runs if not met]
    assert len(missed) <= 0.05 * 5 * len(NAMES), missed
    assert len(dict(missed)) == len(missed), missed


@pytest.mark.parametrize("name", ["uneven", "focal", "censored", "shrunken_structure", "holes"])
def test_tissues_labelled_by_pixel(name):
    """Each subject's two ROIs are laid side by side as one."""
    trial = getattr(Trials(ions=120), name)()
    pixels = trial.pixels
    pixels["x"] += (pixels["x"].max() + 1) * (pixels["group"] == "b")
    pixels["roi"] = pixels["subject"] = pixels["subject"] % 6
    met, figures = judge(trial)
    assert met, figures


@pytest.mark.parametrize("name", ["soft_limit", "scattered_cells"])
def test_rois_so_small_that_each_pixel_is_a_cell(name):
    met, figures = judge(getattr(Trials(subjects=10, side=5), name)())
    assert met, figures
