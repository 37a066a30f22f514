"""Time PLS cross-validation beside scikit-learn and ikpls, and SRV, on simulated data."""

import contextlib
import time

import numpy as np
from _record import record
from ikpls.fast_cross_validation.numpy import PLS as FastFolds
from ikpls.numpy import PLS as Ikpls
from sklearn.cross_decomposition import PLSRegression

import msibook as mb

SAMPLES, PREDICTORS, RESPONSES, COMPONENTS, FOLDS = 700, 3000, 5, 10, 7
ROUNDS = 5


def best_times(jobs):
    """Each job's shortest time and its result. Jobs take turns, so that all meet the same load."""
    seconds, results = dict.fromkeys(jobs, np.inf), {}
    for _ in range(ROUNDS):
        for name, job in jobs.items():
            start = time.perf_counter()
            with contextlib.redirect_stdout(None):
                results[name] = job()
            seconds[name] = min(seconds[name], time.perf_counter() - start)
    return seconds, results


def cross_validation(rng):
    latent = rng.normal(size=(SAMPLES, 12)) * np.linspace(2, 0.5, 12)
    x = latent @ rng.normal(size=(12, PREDICTORS)) + rng.normal(0, 3, (SAMPLES, PREDICTORS))
    y = latent @ rng.normal(size=(12, RESPONSES)) + rng.normal(size=(SAMPLES, RESPONSES))
    y = (y - y.mean(axis=0)) / y.std(axis=0, ddof=1)
    folds = np.arange(SAMPLES) % FOLDS

    def ours():
        result = mb.pls_cross_validate(x, y, max_components=COMPONENTS, folds=FOLDS)
        return result.table["press"].iloc[-1]

    def scikit_learn():
        # One fit a fold, which is the least it could need; a grid search would make ten.
        return sum(
            ((PLSRegression(COMPONENTS).fit(x[~out], y[~out]).predict(x[out]) - y[out]) ** 2).sum()
            for out in folds == np.arange(FOLDS)[:, None]
        )

    def ikpls(kind):
        errors = kind(algorithm=1, ddof=1).cross_validate(
            x, y, COMPONENTS, folds, lambda a, b: ((a - b[-1]) ** 2).sum(), n_jobs=1, verbose=0
        )
        return sum(errors.values())

    seconds, press = best_times(
        {
            "msibook": ours,
            "scikit-learn, one fit a fold": scikit_learn,
            "ikpls, NumPy": lambda: ikpls(Ikpls),
            "ikpls, NumPy fast cross-validation": lambda: ikpls(FastFolds),
        }
    )
    return [
        {
            "Task": "PLS cross-validation, 700 × 3,000",
            "Software": name,
            "Seconds": seconds[name],
            "Time over msibook's": seconds[name] / seconds["msibook"],
            "PRESS at 10 components": f"{press[name]:.3f}",
        }
        for name in seconds
    ]


def recoupling(rng):
    ppm = np.linspace(0.5, 9.5, 30_000)
    shapes = 1 / (1 + ((ppm - rng.uniform(0.5, 9.5, (600, 1))) / 0.002) ** 2)
    spectra = rng.lognormal(size=(1000, 600)) @ shapes + rng.normal(0, 0.02, (1000, len(ppm)))
    seconds, _ = best_times({"msibook": lambda: mb.srv(spectra, ppm)})
    return [{"Task": "SRV, 1,000 × 30,000", "Software": "msibook", "Seconds": seconds["msibook"]}]


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    rows = cross_validation(rng) + recoupling(rng)
    record("chemometrics_speed", rows, packages=("scikit-learn", "ikpls"))
