"""Step 1 for a block of features: screen them, fit their ROIs, and describe what was found."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from ...._core.arrays import runs
from ..._design.coding import ratio_of_means
from ..._design.logs import Logs, at_one_limit, take_logs
from ..._design.study import Study
from ..._design.terms import between_units
from ..._shared.estimates import RoiFit, Summaries, select, stack
from ..._shared.priors import Steepness
from ..._spatial.process import Process, choose_processes
from .cells import Cells, Sums
from .fit import fit_regions
from .hidden import Curve, are_absences
from .means import fit_means, summarise
from .quadratic import times
from .state import CEILING, LOG_B, A, Fit, Model

_LEAST_PIXELS = 5  # with a signal, and they must lie in two ROIs or more
# A condition is empty if its share of signals is under the first, and under the second of another
# condition's. So few may be noise, and say nothing of how far below the limit the rest lie.
_STRAY, _BESIDE_ANOTHER = 0.01, 0.1
_BATCH_VALUES = 600_000  # in the process's basis, for the features that are fitted together


class _Feature(NamedTuple):
    """A feature whose pixels have been reduced to cells."""

    sums: Sums
    processes: list[Process]


class _Found(NamedTuple):
    summaries: Summaries
    details: dict[str, Any]
    gap: np.ndarray | None = None


def fit_block(
    study: Study, cells: Cells, intensities: np.ndarray, steepness: Steepness
) -> list[RoiFit]:
    """``intensities`` is features by pixels."""
    roi_fits, features, equalised = [], {}, {}
    for number, values in enumerate(intensities):
        roi_fit, feature, at_limit = _read(study, cells, values)
        roi_fits.append(roi_fit)
        if feature is not None and not study.options.published:
            features[number] = feature
            if at_limit is not None:
                equalised[number] = feature._replace(sums=at_limit)
    with np.errstate(all="ignore"):  # a fit that overflows is reported as not converged
        first, second = (_fit_all(study, cells, own, steepness) for own in (features, equalised))
    for number in features:
        if number not in first or (number in equalised and number not in second):
            roi_fits[number] = RoiFit("not converged", roi_fits[number].details)
        else:
            roi_fits[number] = _complete(roi_fits[number], first[number], second.get(number))
    return roi_fits


def fit_features(
    study: Study,
    cells: Cells,
    sums: Sums,
    processes: list[list[Process]],
    steepness: Steepness | None,
    directions: int,
) -> tuple[Fit, np.ndarray]:
    """The stacked features' fit, and their processes' basis. No steepness means censoring."""
    if not any(map(_has_process, processes)):
        directions = 0
    basis = np.array([cells.basis(own, directions) for own in processes])
    model = Model(cells.columns, study.design.rows, len(study.kind_names), steepness)
    return fit_regions(model, sums, basis), basis


def _has_process(processes: list[Process]) -> bool:
    return any(process.support.structure != "none" for process in processes)


def _fit_all(
    study: Study, cells: Cells, features: dict[int, _Feature], steepness: Steepness
) -> dict[int, _Found]:
    """A feature whose fit fails is left out."""
    batches: dict[tuple[bool, bool], list[int]] = {}
    for number, feature in features.items():
        # Features with no zeros, or no process, skip those parts of the work.
        needs = bool(feature.sums.zeros.any()), _has_process(feature.processes)
        batches.setdefault(needs, []).append(number)
    size, found = _BATCH_VALUES // (cells.pixels.size * cells.directions), {}
    for batch in batches.values():
        for numbers in (batch[own] for own in runs(len(batch), size)):
            fitted = _fit_batch(study, cells, [features[k] for k in numbers], steepness)
            for number, own in zip(numbers, fitted, strict=True):
                if own and all(np.isfinite(part).all() for part in own.summaries):
                    found[number] = own
    return found


def _fit_batch(
    study: Study, cells: Cells, features: list[_Feature], steepness: Steepness
) -> list[_Found | None]:
    sums = stack([feature.sums for feature in features])
    plain = fit_means(cells, sums, sums.intensity)
    absent = [_Found(select(plain, k), {"zeros_as": "two-part"}) for k in range(len(features))]
    if study.model_of_zeros == "two-part":
        return list(absent)
    learned = study.model_of_zeros == "learned" and bool(sums.zeros.any())
    processes, prior = [feature.processes for feature in features], steepness if learned else None
    fit, basis = fit_features(study, cells, sums, processes, prior, cells.directions)
    summaries, mean_log = summarise(cells, sums, basis, fit, learned)
    absences = np.zeros(len(features), bool)
    if learned:
        state = fit.state
        curve = Curve.of(state.parameters, state.deviation, learned)
        surface = curve.sd * (times(basis, state.process) + times(cells.columns, state.level))
        absences = are_absences(cells, sums, surface, curve)
    found: list[_Found | None] = []
    for k, own in enumerate(absent):
        details = describe_curve(select(fit, k)) if learned else {}
        if absences[k]:
            found.append(own._replace(details=details | own.details))
        elif fit.converged[k]:
            found.append(_Found(select(summaries, k), details, summaries.estimate[k] - mean_log[k]))
        else:
            found.append(None)
    return found


def _read(
    study: Study, cells: Cells, values: np.ndarray
) -> tuple[RoiFit, _Feature | None, Sums | None]:
    """The one pass over a feature's pixels. If limits are unequal, its sums at the highest too."""
    positives, zeros = int(np.count_nonzero(values > 0)), int(np.count_nonzero(values == 0))
    details: dict[str, Any] = {
        "zeros": zeros / max(positives + zeros, 1),
        "missing": len(values) - positives - zeros - len(study.zeros.holes),
    }
    if positives + zeros < len(values) and not _enough_measured(study, cells, ~np.isnan(values)):
        return RoiFit("too many missing", details), None, None
    least = min(_LEAST_PIXELS, positives + zeros)
    if positives < least:
        return RoiFit("nearly all zero", details), None, None
    if not zeros and np.nanmin(values) >= np.nanmax(values) * (1 - 1e-9):
        return RoiFit("constant", details), None, None
    logs = take_logs(study, values)
    equal = None if study.options.published else at_one_limit(study, logs)
    details |= {"zeros_as": logs.model, "unequal_limits": equal is not None}
    seen = (equal or logs).positive
    in_one_roi = study.roi[seen.argmax()] == study.roi[-1 - seen[::-1].argmax()]  # first and last
    if np.count_nonzero(seen) < least or in_one_roi:
        return RoiFit("nearly all zero", details), None, None
    sums, processes = cells.sums(logs), choose_processes(study, logs)
    details |= _describe(study, logs, processes)
    intensity, signals, empty = (
        np.bincount(cells.condition.ravel(), part.ravel())
        for part in (sums.intensity, sums.positives, sums.zeros)
    )
    totals = np.array([intensity * np.exp(sums.origin), signals + empty])
    signal = _has_signal(study, signals / np.maximum(signals + empty, 1))
    bound = (~_estimable(study, cells, (sums.positives > 0) & signal[cells.condition])).tolist()
    ratios = ratio_of_means(totals, study.groups.above, study.groups.below)
    roi_fit = RoiFit("ok", details, bound, ratios=ratios, totals=totals, signal=signal)
    return roi_fit, _Feature(sums, processes), None if equal is None else cells.sums(equal)


def _has_signal(study: Study, share: np.ndarray) -> np.ndarray:
    """Whether each condition's share of signals is more than stray pixels."""
    if study.zeros.counts:  # a single count is a molecule, and no noise
        return share > 0
    return share >= min(_STRAY, _BESIDE_ANOTHER * share.max())


def _complete(roi_fit: RoiFit, found: _Found, at_one_limit: _Found | None) -> RoiFit:
    """What equal limits would change is carried as a doubt, which no finding can rest on."""
    own, doubt = found.summaries, None
    moved = np.zeros(own.estimate.shape)
    if at_one_limit is not None:
        other = at_one_limit.summaries
        doubt = moved = other.estimate - own.estimate
        moved[:, 0] += other.centre - own.centre
    own = own._replace(sensitivity=np.concatenate([own.sensitivity, moved[..., None]], axis=-1))
    details = roi_fit.details | found.details
    return replace(roi_fit, details=details, summaries=own, gap=found.gap, doubt=doubt)


def describe_curve(fit: Fit) -> dict[str, Any]:
    return {
        "detection_a": float(fit.state.parameters[A]),
        "detection_b": float(np.exp(fit.state.parameters[LOG_B])),
        "detection_ceiling": float(expit(fit.state.parameters[CEILING])),
        "detection_log_b_sd": float(np.sqrt(fit.parameter_covariance[LOG_B, LOG_B])),
    }


def _enough_measured(study: Study, cells: Cells, measured: np.ndarray) -> bool:
    chosen = np.zeros(cells.shape, bool)
    chosen.ravel()[cells.index[measured]] = True
    between = between_units(study.design.rows, np.arange(study.roi_count))
    return chosen.any(axis=1).sum() > between and bool(_estimable(study, cells, chosen).all())


def _estimable(study: Study, cells: Cells, chosen: np.ndarray) -> np.ndarray:
    """Which contrasts the chosen cells alone determine."""
    design = study.design
    scale = np.sqrt((design.rows**2).sum(axis=(0, 1)))
    used = cells.columns.mT @ (cells.columns * chosen[..., None])
    rows = design.rows / scale
    sizes, axes = np.linalg.eigh((rows.mT @ used @ rows).sum(axis=0))
    unseen = axes[:, sizes < 1e-12 * sizes[-1]]
    contrasts = design.contrasts / scale
    return np.linalg.norm(contrasts @ unseen, axis=1) < 1e-5 * np.linalg.norm(contrasts, axis=1)


def _describe(study: Study, logs: Logs, processes: list[Process]) -> dict[str, Any]:
    """The choices made. A list has an entry for each class of pixels."""
    supports, variograms = [p.support for p in processes], [p.variogram for p in processes]
    details: dict[str, Any] = {
        "range": [v.range if v.structured else None for v in variograms],
        "structure": [s.structure for s in supports],
        "kernel_sd": [None if np.isnan(s.kernel_sd) else s.kernel_sd for s in supports],
        "tile": [p.tile for p in processes],
        "sampled_pairs": [v.pairs.sampled for v in variograms],
    }
    if logs.model == "learned" and logs.zero.any():
        details["detection_limit"] = float(np.exp(logs.limit.mean()))
    return details
