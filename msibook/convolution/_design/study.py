"""A study's pixels in a standard order, with everything that its features share."""

import hashlib
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._core.errors import InputError
from ..._core.factors import recorded_factors
from ..._core.formula import parse_formula
from ..._core.frame import Frame, frame_of
from ..._core.grid import rescale_grid
from ..._core.pixels import Intensities, describe_pixels, every_feature, in_any_case, open_pixels
from ..._core.stats import members
from .._options import Options
from .formula import Design, build_design
from .groups import Groups
from .limits import limit_offsets
from .rois import label_rois
from .runs import Runs, with_suspicions
from .zeros import AS_GIVEN, Zeros, read_zeros, take_census

_MOST_KERNEL_CELLS = 3e7
_BLOCK_FEATURES, _BLOCK_VALUES = 64, 16_000_000  # the most that one task holds
_FEATURES_FOR_RUNS = 200  # from which to learn whose limits are raised, if a block holds so many


@dataclass(frozen=True)
class Study:
    """What a worker needs, besides a feature's intensities. Pixels are sorted by ROI."""

    options: Options
    design: Design
    groups: Groups
    cells: np.ndarray
    within: np.ndarray
    roi: np.ndarray
    slides: Runs
    conditions: Runs  # their codes are those of the groups
    zeros: Zeros
    kind: np.ndarray  # the class whose process a pixel follows
    offset: np.ndarray  # of each pixel's log detection limit, shared by all features
    sites: list[np.ndarray] | None  # the user's, in each ROI's cells
    roi_names: list[str]
    subject_names: list[str]
    kind_names: list[str]
    digest: str = field(default="", compare=False)

    @property
    def roi_count(self) -> int:
        return len(self.roi_names)

    @property
    def model_of_zeros(self) -> str:
        """The option's, but that a count of zero hides nothing."""
        counts = self.zeros.counts and self.options.zeros == "learned"
        return "two-part" if counts else self.options.zeros


@dataclass(frozen=True)
class Source:
    """A study with the user's data behind it."""

    study: Study
    positions: pd.DataFrame  # x and y, in the user's rows
    covariates: pd.DataFrame  # in the same rows
    frame: Frame
    features: list[Any]
    values: Intensities
    order: np.ndarray  # the user's row of each of the study's pixels
    zeros: np.ndarray  # each feature's share of them
    digest: str  # changes with the design, and with any intensity of these features

    def intensities(self, numbers: list[int]) -> np.ndarray:
        """These features by the study's pixels."""
        return self.study.zeros.apply(_read_block(self.values, numbers, self.order))

    def blocks(self, numbers: Iterable[int]) -> list[list[int]]:
        return _blocks(numbers, len(self.order))


def _blocks(numbers: Iterable[int], pixels: int) -> list[list[int]]:
    """Features in groups that fit in memory. They depend on the data alone, not on workers."""
    features, size = list(numbers), max(min(_BLOCK_FEATURES, _BLOCK_VALUES // pixels), 1)
    return [features[start : start + size] for start in range(0, len(features), size)]


def _read_block(values: Intensities, numbers: list[int], order: np.ndarray) -> np.ndarray:
    part = values.read(features=numbers)
    block = np.empty(part.shape[::-1], part.dtype)
    step = 256  # rows that stay in the processor's cache while they are transposed
    if part.flags.f_contiguous:  # as from a DataFrame, whose features need no transposing
        return np.take(part.T, order, axis=1, out=block, mode="clip")
    for start in range(0, len(order), step):
        block[:, start : start + step] = part[order[start : start + step]].T
    return block


def read_source(data: Any, features: Any, options: Options) -> Source:
    formula = parse_formula(options.formula, describe_pixels(data).columns)
    covariates = formula.columns
    roles = {role: getattr(options, role) for role in ("subject", "roi", "slide", "process_by")}
    columns = [*covariates, *(name for name in roles.values() if name is not None)]
    obs, values, names = _open(data, features, columns, roles)
    codes = {role: _codes(obs, name) for role, name in roles.items()}
    subject, subject_names = codes["subject"]
    x, y = obs["x"].to_numpy(), obs["y"].to_numpy()
    if options.roi is None:
        section = subject * len(codes["slide"][1]) + codes["slide"][0]
        labels = label_rois(x, y, groups=section)
        codes["roi"] = labels, [str(k) for k in range(labels.max() + 1)]
    # A name such as "tumour" may label a ROI in every subject.
    pairs, roi = np.unique(subject * len(codes["roi"][1]) + codes["roi"][0], return_inverse=True)
    owner, label = np.divmod(pairs, len(codes["roi"][1]))
    roi_names = [codes["roi"][1][k] for k in label]
    if len(set(roi_names)) < len(roi_names):
        roi_names = [f"{subject_names[i]}/{n}" for i, n in zip(owner, roi_names, strict=True)]
    if options.subject is None:
        owner, subject_names = np.arange(len(pairs)), roi_names
    grid = rescale_grid(x, y, groups=roi)
    order = np.lexsort((grid.cells[:, 0], grid.cells[:, 1], roi))
    cells, roi = grid.cells[order].astype(np.int32), roi[order].astype(np.int32)
    twins = np.flatnonzero((np.diff(roi) == 0) & (np.diff(cells, axis=0) == 0).all(axis=1))
    if len(twins):
        a, b = order[twins[0]], order[twins[0] + 1]
        raise InputError(
            f"Rows {obs.index[a]} and {obs.index[b]} are duplicate pixels: both are at "
            f"x = {x[a]:g}, y = {y[a]:g} in ROI {roi_names[roi[twins[0]]]!r}. Remove one, or give "
            "each section its own ROI labels."
        )
    slide, kind = (codes[role][0][order].astype(np.int16) for role in ("slide", "process_by"))
    design, within, groups = build_design(
        formula, obs[covariates].iloc[order], roi, owner, slide, whiten=not options.published
    )
    sites = None
    if isinstance(options.sites, list):
        origin = np.column_stack([x, y])[order] - cells * np.array(grid.pitch)
        sites = [(options.sites - origin[rows].mean(axis=0)) / grid.pitch for rows in members(roi)]
        _check_reach(sites, cells, roi, roi_names)
    if options.exact and np.bincount(roi).max() ** 2 / 2 > _MOST_KERNEL_CELLS:
        raise InputError(
            f"A ROI has {np.bincount(roi).max():,} pixels, too many for exact=True, which takes "
            f"up to {int(np.sqrt(2 * _MOST_KERNEL_CELLS)):,}. Leave exact=False."
        )
    digest = hashlib.sha256(repr((design.terms, roi_names, subject_names)).encode())
    for array in (cells, roi, owner.astype(np.int32), slide, kind):
        digest.update(array.tobytes())
    for name in covariates:
        coded, levels = _codes(obs, name)
        digest.update(coded[order].astype(np.int32).tobytes() + repr(levels).encode())
    study = Study(
        options=options,
        design=design,
        groups=groups,
        cells=cells,
        within=within,
        roi=roi,
        slides=Runs.of(slide),
        conditions=Runs.of(groups.code),
        zeros=AS_GIVEN,
        kind=kind,
        offset=np.zeros(len(roi)),
        sites=sites,
        roi_names=roi_names,
        subject_names=subject_names,
        kind_names=codes["process_by"][1],
        digest=digest.hexdigest(),
    )
    # Each of these passes over all the intensities, so they run side by side.
    with ThreadPoolExecutor(1) as pool, np.errstate(all="ignore"):
        inspected = pool.submit(_inspect, values, names, obs, order, study.digest)
        try:
            study = _with_zeros(study, every_feature(data, columns), recorded_factors(data), order)
        finally:  # an impossible intensity is the cause of whatever else went wrong
            whole_digest, zeros, blanks = inspected.result()
    return Source(
        study=study, positions=obs[["x", "y"]], covariates=obs[covariates], frame=frame_of(data),
        features=names, values=values, order=order, digest=whole_digest,
        zeros=_shares(study, zeros, blanks),
    )  # fmt: skip


def _with_zeros(
    study: Study, everything: Intensities, factors: np.ndarray | None, order: np.ndarray
) -> Study:
    """Add what all the features show of the zeros, whichever features were chosen."""
    options = study.options
    if not everything.shape[1] or (options.published and options.zeros != "learned"):
        return study
    census = take_census(everything, factors, study.roi[np.argsort(order)])
    if (census.feature_signals == len(order)).all():
        return study
    zeros = read_zeros(everything, census, order, study.roi, study.groups.code)
    study = replace(study, zeros=zeros)
    if study.model_of_zeros != "learned":
        return study
    offset = limit_offsets(everything, census, study.zeros, factors, order, study.roi)
    partial = np.flatnonzero(census.feature_signals < len(order) - len(study.zeros.holes))
    count = min(len(partial), _FEATURES_FOR_RUNS, max(_BLOCK_VALUES // 2 // len(order), 16))
    some = np.sort(np.random.default_rng(0).choice(partial, count, replace=False)).tolist()
    if not some:
        return replace(study, offset=offset)
    values = study.zeros.apply(_read_block(everything, some, order))
    slides, conditions = (
        with_suspicions(runs, values, offset) if len(runs.pixels) > 1 else runs
        for runs in (study.slides, study.conditions)
    )
    return replace(study, offset=offset, slides=slides, conditions=conditions)


def _shares(study: Study, zeros: np.ndarray, blanks: np.ndarray) -> np.ndarray:
    """Each feature's share of zeros as they are read, from its counts of zeros and of blanks."""
    holes = len(study.zeros.holes)
    return np.maximum(zeros + blanks * study.zeros.blanks - holes, 0) / (len(study.roi) - holes)


def with_every_feature(data: Any, source: Source) -> Source:
    """The same study with all the features of the data, whichever were chosen."""
    options = source.study.options
    roles = [options.subject, options.roi, options.slide, options.process_by]
    columns = [*source.covariates, *(name for name in roles if name is not None)]
    obs, values, names = open_pixels(data, None, columns)
    if names == source.features:
        return source
    digest, *counts = _inspect(values, names, obs, source.order, source.study.digest)
    zeros = _shares(source.study, *counts)
    return replace(source, features=names, values=values, zeros=zeros, digest=digest)


def _open(
    data: Any, features: Any, columns: list[Any], roles: dict[str, Any]
) -> tuple[pd.DataFrame, Intensities, list[Any]]:
    known = describe_pixels(data).columns
    remedies = {"subject": "if every ROI is from another subject", "roi": "to find the ROIs"}
    for role, remedy in remedies.items():
        if roles[role] == role and not in_any_case(known, role):
            raise InputError(
                f"The data have no column {role!r}. Name the right one in {role}=, or give "
                f"{role}=None {remedy}."
            )
    obs, values, names = open_pixels(data, features, columns)
    for name in columns:
        column = obs[name]
        if (absent := column.isna() | column.isin([""])).any():
            raise InputError(
                f"Column {name!r} is missing in {absent.sum():,} row(s), the first being "
                f"{column.index[int(np.argmax(absent))]}. Fill them in, or leave those pixels out."
            )
    return obs, values, names


def _codes(obs: pd.DataFrame, name: Any) -> tuple[np.ndarray, list[str]]:
    if name is None:
        return np.zeros(len(obs), np.int64), ["all"]
    column = obs[name]
    codes, levels = pd.factorize(column.astype(str) if column.dtype == object else column, True)
    return codes.astype(np.int64), [str(level) for level in levels]


def _inspect(
    values: Intensities, names: list[Any], obs: pd.DataFrame, order: np.ndarray, start: str
) -> tuple[str, np.ndarray, np.ndarray]:
    """Refuse impossible intensities; return their checksum, and each feature's zeros and blanks."""
    digest, (zeros, blanks) = hashlib.sha256(start.encode()), np.zeros((2, len(names)))
    doubles = np.empty(len(order))
    for numbers in _blocks(range(len(names)), len(order)):
        for number, own in zip(numbers, _read_block(values, numbers, order), strict=True):
            if np.fmin.reduce(own) < 0 or np.fmax.reduce(own) == np.inf:
                word, wrong = "infinite", np.isinf(own)
                if not wrong.any():
                    word, wrong = "negative", own < 0
                raise InputError(
                    f"Feature {str(names[number])!r} is {word} in row "
                    f"{obs.index[order[wrong].min()]}. Give intensities, not their "
                    "logs, with 0 for no signal and NaN for not measured."
                )
            blank = np.isnan(own)
            zeros[number], blanks[number] = np.count_nonzero(own == 0), np.count_nonzero(blank)
            # Stored results hold this checksum, so its recipe must never change.
            doubles[:] = own
            if blanks[number]:
                doubles[blank] = -1.0
            digest.update(repr(str(names[number])).encode())
            digest.update(doubles.data)
    return digest.hexdigest(), zeros, blanks


def _check_reach(
    sites: list[np.ndarray], cells: np.ndarray, roi: np.ndarray, names: list[str]
) -> None:
    for own, rows, name in zip(sites, members(roi), names, strict=True):
        low, high = cells[rows].min(axis=0), cells[rows].max(axis=0)
        margin = max((high - low).max() / 2, 2)
        if not ((own >= low - margin) & (own <= high + margin)).all(axis=1).any():
            raise InputError(
                f"None of the sites is near ROI {name!r}. Give sites in the coordinates of the "
                "pixels, or name a structure, such as '14alt', which is centred on each ROI."
            )
