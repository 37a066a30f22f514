"""From a formula to a design: what varies in it, and whether it can answer its question."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import linalg

from ..._core.errors import InputError
from ..._core.formula import Formula
from .coding import Groups
from .matrix import evaluate, find_groups, level_pairs, standard_basis
from .slopes import TINY, rank, split_by_roi
from .terms import Design, between_units

# A covariate that varies mostly inside ROIs is left to the slopes within them.
_LEAST_BETWEEN = 0.25  # its variance between a subject's ROIs, over that within them
# Each level but one adds an axis to the integral over the variances.
_MOST_LEVELS, _MOST_RATIOS = 8, 10


def build_design(
    formula: Formula,
    covariates: pd.DataFrame,
    roi: np.ndarray,
    subject: np.ndarray,
    slide: np.ndarray,
    whiten: bool,
) -> tuple[Design, np.ndarray, Groups]:
    """The design, each pixel's ``within``, and the groups. ``subject`` is each ROI's."""
    model = evaluate(formula, covariates)
    for name, levels in model.conditions.items():
        _check_replicates(name, levels, roi, subject)
    basis = standard_basis(model.matrix, model.names)
    rows, within, slope_unit = split_by_roi(model.matrix @ basis, roi, model.group, subject)
    _check_freedom(rows, subject)
    above, pairs = _levels_above(model.conditions, roi, subject, rows), level_pairs(model)
    contrasts = np.vstack([np.eye(len(model.names)), *pairs.values()])
    terms = model.names + [pair.term for pair in pairs]
    factors = [""] * len(model.names) + [pair.factor for pair in pairs]
    plain = rows @ np.linalg.inv(basis)
    design = Design(plain, subject, slope_unit, above, contrasts, terms, factors, model.coding)
    if whiten:  # the published variant has no further random effects either
        design = replace(design, rows=rows, contrasts=contrasts @ basis)
        design = _with_variation(design, plain, model.table, roi, slide)
    return design, within, find_groups(model, pairs)


def _with_variation(
    design: Design, plain: np.ndarray, table: pd.DataFrame, roi: np.ndarray, slide: np.ndarray
) -> Design:
    """``plain`` is the design's rows for the formula's own coefficients."""
    rows, above, made_from = design.rows, design.above, design.coding.made_from
    conditions, first = design.coding.levels, np.unique(roi, return_index=True)[1]
    codes = {str(name): pd.factorize(column, sort=True)[0] for name, column in table.items()}
    inside = {name for name, code in codes.items() if (code != code[first][roi]).any()}
    numeric = {
        f"{design.terms[k]}_slope": k
        for k, columns in enumerate(made_from)
        if not set(columns) <= set(conditions)
    }
    trends = _subject_slopes(plain, numeric, above)
    slopes = {
        name: (design.subject, set(made_from[numeric[name]]) - set(conditions)) for name in trends
    }
    if rows.shape[1] > 1:
        slopes["slope"] = design.slope_unit, inside
    levels = {name: codes[name][first] for name in conditions if name not in inside}
    nested = {"roi": np.arange(len(rows))} | above
    classes = _variance_classes(levels, [set(own) for own in made_from], nested, slopes)
    design = replace(design, trends=trends, classes=classes)
    if (shares := _slide_shares(slide, roi, above)) is None:
        return design
    lost = _lost_to_slides(rows, shares, design.contrasts[: len(made_from)])
    confounded = sorted({name for own in itertools.compress(made_from, lost) for name in own})
    return replace(design, slides=None if confounded else shares, confounded_with_slides=confounded)


def _check_replicates(name: str, levels: pd.Series, roi: np.ndarray, subject: np.ndarray) -> None:
    seen = pd.DataFrame({"level": levels, "roi": roi, "subject": subject[roi]}).drop_duplicates()
    between_subjects = seen.groupby("subject")["level"].nunique().max() == 1
    counts = seen.groupby("level", observed=True).nunique()
    for unit, word in [("roi", "ROI"), ("subject", "subject")][: 1 + between_subjects]:
        if len(alone := counts.index[counts[unit] < 2]):
            raise InputError.of("design.no_replicate", level=alone[0], column=name, unit=word)


def _levels_above(
    conditions: dict[str, pd.Series], roi: np.ndarray, subject: np.ndarray, rows: np.ndarray
) -> dict[str, np.ndarray]:
    """Subjects, and a subject's ROIs of one condition, which share its response to it."""
    # With one subject, or one ROI in each unit, a level is another name for an existing one.
    if not 1 < subject.max() + 1 < len(subject):
        return {}
    keys = [subject]
    for levels in conditions.values():
        codes = pd.Series(pd.factorize(levels, sort=True)[0]).groupby(roi)
        if codes.nunique().max() == 1:
            keys.append(codes.first().to_numpy())
    _, first, group = np.unique(keys, axis=1, return_index=True, return_inverse=True)
    group = group.ravel()
    # What varies within ROIs is measured there, and uses up none of these replicates.
    between = linalg.null_space(np.einsum("rsi,rsj->ij", rows[:, 1:], rows[:, 1:]), rcond=TINY)
    averages = pd.DataFrame(rows[:, 0] @ between).groupby(group).mean().to_numpy()
    fitted = rank(np.hstack([averages, np.eye(subject.max() + 1)[subject[first]]]))
    return ({"response": group} if fitted < len(first) < len(group) else {}) | {"subject": subject}


def _check_freedom(rows: np.ndarray, subject: np.ndarray) -> None:
    rois, constant = len(rows), between_units(rows, np.arange(len(rows)))
    if rois <= constant:
        raise InputError.of("design.too_few_rois", rois=rois, terms=constant)
    subjects, between = subject.max() + 1, between_units(rows, subject)
    if between > 1 and subjects <= between:
        raise InputError.of("design.too_few_subjects", subjects=subjects, terms=between)


def _subject_slopes(
    rows: np.ndarray, numeric: dict[str, int], above: dict[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """The loadings of subjects' slopes on the ``numeric`` columns that differ among their ROIs.

    Loadings are ROI by (level, slopes). They are centred, and uncorrelated with the conditions and
    with each other, so that the effects can be taken as independent.
    """
    if "subject" not in above or not numeric:
        return {}
    subject, rows = above["subject"], rows / np.abs(rows).max(axis=(0, 1))
    member = np.eye(subject.max() + 1)[subject]
    earlier = np.delete(rows, list(numeric.values()), axis=2)
    known, found = np.hstack([rows[:, 0], member]), {}
    for name, k in numeric.items():
        level = rows[:, 0, k]
        apart = level - member @ (level @ member / member.sum(axis=0))
        ranges = apart**2 @ member
        least = _LEAST_BETWEEN * (rows[:, 1:, k] ** 2).sum()
        wider = np.hstack([known, member * apart[:, None]])
        if ranges.sum() < least or (used := rank(wider)) == rank(known):
            continue
        # With no ROI to spare, only subjects' unequal ranges tell a slope from the ROIs' effects.
        if used < len(rows) or ranges[ranges > TINY**2].min() < ranges.max() / 2:
            own = rows[..., k] - earlier @ np.linalg.lstsq(earlier[:, 0], level, TINY)[0]
            known, earlier = wider, np.dstack([earlier, own])
            found[name] = own / np.sqrt(np.mean(apart**2))
    return found


def _slide_shares(
    slide: np.ndarray, roi: np.ndarray, above: dict[str, np.ndarray]
) -> np.ndarray | None:
    """ROI by slide: the share of its pixels. None if slides are another name for a stratum."""
    code, count = pd.factorize(slide, sort=True)[0], roi.max() + 1
    shape = count, code.max() + 1
    pixels = np.bincount(np.ravel_multi_index((roi, code), shape), minlength=np.prod(shape))
    shares = pixels.reshape(shape) / np.bincount(roi)[:, None]
    for unit in (np.zeros(count, int), np.arange(count), *above.values()):
        member = np.eye(unit.max() + 1)[unit]
        if rank(shares) == member.shape[1] == rank(np.hstack([shares, member])):
            return None
    return shares


def _lost_to_slides(rows: np.ndarray, shares: np.ndarray, contrasts: np.ndarray) -> np.ndarray:
    """Which contrasts are differences between slides, if the formula leaves those no replicate."""
    if rank(np.hstack([rows[:, 0], shares])) > rank(rows[:, 0]):
        return np.zeros(len(contrasts), bool)
    inside = rows.copy()
    inside[:, 0] -= shares @ np.linalg.lstsq(shares, rows[:, 0])[0]
    _, sizes, axes = linalg.svd(inside.reshape(-1, rows.shape[2]), full_matrices=False)
    between = np.linalg.norm(contrasts @ axes[sizes < TINY].T, axis=1)
    return between > 1e-6 * np.linalg.norm(contrasts, axis=1)


def _variance_classes(
    levels: dict[str, np.ndarray],
    together: list[set[str]],
    nested: dict[str, np.ndarray],
    slopes: dict[str, tuple[np.ndarray, set[str]]],
) -> dict[str, dict[str, np.ndarray]]:
    """For each stratum, the factors whose levels have variances of their own, as each ROI's level.

    These are the factors of the effects that are tested in it. ``levels`` holds the factors that
    are constant within ROIs, and ``together`` each term's columns. ``nested`` has the strata of
    levels with each ROI's unit, and ``slopes`` the others, with the columns they are slopes on too.
    """
    found: dict[str, dict[str, np.ndarray]] = {}
    ratios = 0
    for columns in together:
        factors = [name for name in levels if name in columns]
        tested = {name: unit for name, (unit, on) in slopes.items() if on & columns}
        if not tested:
            whole = [n for n, u in nested.items() if all(_constant(levels[f], u) for f in factors)]
            tested = {whole[-1]: nested[whole[-1]]}
        for stratum, unit in tested.items():
            for factor in factors:
                own, count = levels[factor], levels[factor].max() + 1
                fits = count <= _MOST_LEVELS and ratios + count - 1 <= _MOST_RATIOS
                is_new = factor not in found.get(stratum, {})
                if fits and is_new and _constant(own, unit) and not _paired(own, nested):
                    found.setdefault(stratum, {})[factor] = own
                    ratios += count - 1
    return found


def _constant(level: np.ndarray, unit: np.ndarray) -> bool:
    return np.unique([unit, level], axis=1).shape[1] == unit.max() + 1


def _paired(level: np.ndarray, nested: dict[str, np.ndarray]) -> bool:
    """Two conditions that every subject has: only the sum of their variances matters."""
    if level.max() > 1 or "subject" not in nested:
        return False
    subject = nested["subject"]
    return np.unique([subject, level], axis=1).shape[1] == 2 * (subject.max() + 1)
