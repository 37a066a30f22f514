"""Processed one-dimensional Bruker NMR spectra."""

import re
from itertools import compress
from pathlib import Path

import numpy as np
import pandas as pd

from ..._core.errors import InputError, check_count, warn
from ..._core.findings import Finding
from ..._core.progress import progress
from .._guard import FilePath

# What procs must give, and the values between which each lies.
_REQUIRED = {"SI": (1.0, np.inf), "SW_p": (0, np.inf), "SF": (0, np.inf), "NC_proc": (-500, 500)}
_REQUIRED |= {"OFFSET": (-np.inf, np.inf), "BYTORDP": (-np.inf, np.inf)}


def read_bruker(
    folder: FilePath,
    *,
    experiment: int | str | None = None,
    processing: int | None = None,
    keep_gain: bool = False,
) -> pd.DataFrame:
    """Read a folder of processed 1D Bruker NMR spectra onto one ppm axis.

    The layout is ``<sample>/<experiment>/pdata/<processing>/1r``, with ``procs`` beside ``1r``.
    Intensities are multiplied by 2 to the power ``NC_proc``, so that samples are comparable.
    Every spectrum has an axis of its own; each is interpolated linearly onto the finest of them,
    over the range that all share. No peak is moved.

    Parameters
    ----------
    folder : path
        The folder that holds the samples, or the folder of one sample or one experiment. It may
        also be a rack: numbered experiments of one pulse program, each of another sample.
    experiment : int or str, optional
        The experiment's folder, such as 10, or its pulse program, such as ``"noesygppr1d"``.
        Needed when a sample has more than one.
    processing : int, optional
        The folder under ``pdata``. By default 1, or the only one that holds the spectra.
    keep_gain : bool
        Leave spectra as acquired. By default, if their receiver gain times number of scans
        (``RG`` and ``NS`` in ``acqus``) differs, all are scaled to its median, with a warning.

    Returns
    -------
    DataFrame
        A row for each sample, named after its folder; a column for each ppm value, ascending.
    """
    if processing is not None:
        check_count("processing", processing)
    runs = _find(Path(folder).expanduser(), experiment)
    files = _processed(runs, processing)
    axes, spectra = zip(
        *map(_read, progress(files.values(), total=len(files), label="spectra")), strict=True
    )
    low, high = max(axis[0] for axis in axes), min(axis[-1] for axis in axes)
    steps = np.array([axis[1] - axis[0] for axis in axes])
    # Referencing alone changes the step in its eighth digit; that is not a finer axis.
    finest = steps < steps.min() * 1.0001
    ppm = axes[finest.argmax()]
    ppm = ppm[(ppm >= low) & (ppm <= high)]
    if len(ppm) < 2:
        raise InputError.of("bruker.no_range", folder=folder)
    changed = ~finest | np.array([high - low < 0.98 * np.ptp(axis) for axis in axes])
    if names := list(compress(files, changed)):
        counts = {"count": len(names), "total": len(files)}
        warn(Finding("bruker.one_axis", names=names, low=low, high=high, **counts))
    values = np.array([np.interp(ppm, *pair) for pair in zip(axes, spectra, strict=True)])
    if not keep_gain:
        values *= _gain_factors(runs)[:, None]
    samples = pd.Index(list(files), name="sample")
    return pd.DataFrame(values, samples, pd.Index(ppm, name="ppm"), copy=False)


def _find(root: Path, experiment: int | str | None) -> dict[str, Path]:
    """The folder of each sample's experiment."""
    if not root.is_dir():
        raise InputError.of("bruker.not_folder", folder=root)
    root = root.resolve()
    depth = next((own for own in ("", "*/", "*/*/") if any(root.glob(f"{own}pdata"))), None)
    if depth is None:
        raise InputError.of("bruker.no_spectrum", folder=root)
    processed = {path.parent for path in root.glob(f"{depth}pdata")}
    raw = {path.parent for name in ("fid", "acqus") for path in root.glob(depth + name)}
    is_rack = depth == "*/" and len(processed) > 1
    done = {run.parent for run in processed}
    samples: dict[str, list[Path]] = {}
    # A sample that was never processed is refused later, and not skipped here.
    for run in sorted(processed | {run for run in raw if is_rack or run.parent not in done}):
        samples.setdefault(run.parent.name, []).append(run)
    chosen = {name: _choose(name, runs, experiment) for name, runs in samples.items()}
    if all(len(runs) == 1 for runs in chosen.values()):
        return {name: runs[0] for name, runs in chosen.items()}
    return _racks(chosen, experiment, alone=depth == "*/")


def _processed(runs: dict[str, Path], processing: int | None) -> dict[str, Path]:
    """Each sample's ``1r`` file: of one processing for all, unless each has only its own."""
    has = {n: sorted(f.parent.name for f in run.glob("pdata/*/1r")) for n, run in runs.items()}
    shared = set.intersection(*[set(own) for own in has.values() if own] or [{"1"}])
    files = {}
    for name, run in runs.items():
        options = sorted(shared) or has[name] or ["1"]
        if processing or "1" in shared:
            options = [str(processing or 1)]
        if has[name] and (len(options) > 1 or options[0] not in has[name]):
            raise InputError.of("bruker.processings", sample=name, numbers=has[name])
        files[name] = run / "pdata" / options[0] / "1r"
        for needed in (files[name], files[name].with_name("procs")):
            if not needed.is_file():
                raise InputError.of("bruker.missing", path=needed)
    return files


def _gain_factors(runs: dict[str, Path]) -> np.ndarray:
    """What makes spectra alike, as a signal grows in proportion to the gain and to the scans."""
    settings = [_parameters(run / "acqus") for run in runs.values()]
    gains = np.array([_number(own, "RG") * _number(own, "NS") for own in settings])
    known = np.isfinite(gains) & (gains > 0)
    if not known.any():
        return np.ones(len(runs))
    if unknown := list(compress(runs, ~known)):
        warn(Finding("bruker.no_gain", count=len(unknown), names=unknown))
    usual = np.median(gains[known])
    factors = usual / np.where(known, gains, usual)
    if (factors != 1).any():
        warn(Finding("bruker.gain", least=factors.min(), most=factors.max()))
    return factors


def _choose(sample: str, runs: list[Path], experiment: int | str | None) -> list[Path]:
    if experiment is None:
        return runs
    if chosen := [run for run in runs if str(experiment) in (run.name, _pulse_program(run))]:
        return chosen
    raise InputError.of("bruker.not_shared", has=_describe(sample, runs))


def _racks(
    chosen: dict[str, list[Path]], experiment: int | str | None, alone: bool
) -> dict[str, Path]:
    """Under automation, each sample of a rack is a numbered experiment in one folder."""
    crowded = next(name for name, runs in chosen.items() if len(runs) > 1)
    programs = {_pulse_program(run) for runs in chosen.values() for run in runs}
    if len(programs) > 1 or not (alone or experiment):
        raise InputError.of("bruker.several", has=_describe(crowded, chosen[crowded]))
    return {
        run.name if len(chosen) == 1 else f"{rack}/{run.name}": run
        for rack, runs in chosen.items()
        for run in sorted(runs, key=lambda run: (len(run.name), run.name))
    }


def _describe(sample: str, runs: list[Path]) -> Finding:
    programs = list(dict.fromkeys(filter(None, map(_pulse_program, runs))))
    of = Finding("bruker.programs", programs=programs) if programs else ""
    return Finding("bruker.experiments", sample=sample, names=[run.name for run in runs], of=of)


def _parameters(path: Path) -> dict[str, str]:
    """The lines ``##$NAME= value`` of a JCAMP file, if there is one."""
    text = path.read_text(encoding="latin-1") if path.is_file() else ""
    return dict(re.findall(r"^##\$(\w+)=[ \t]*(.*)", text, re.MULTILINE))


def _number(parameters: dict[str, str], name: str) -> float:
    try:
        return float(parameters[name])
    except (KeyError, ValueError):
        return np.nan


def _pulse_program(run: Path) -> str:
    return _parameters(run / "acqus").get("PULPROG", "").partition(">")[0].removeprefix("<")


def _read(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """One spectrum's ascending axis and intensities."""
    source = path.with_name("procs")
    texts = _parameters(source)
    procs = {name: _number(texts, name) for name in _REQUIRED}
    for name, (least, most) in _REQUIRED.items():
        if not least < procs[name] < most:
            raise InputError.of("bruker.parameter", path=source, name=name)
    order = ">" if procs["BYTORDP"] == 1 else "<"
    dtype = np.dtype(order + ("f8" if _number(texts, "DTYPP") == 2 else "i4"))
    points = int(procs["SI"])
    size, expected = path.stat().st_size, points * dtype.itemsize
    if size != expected:
        raise InputError.of("bruker.size", path=path, size=size, expected=expected)
    stored = np.fromfile(path, dtype)
    if not np.isfinite(stored).all():
        raise InputError.of("bruker.not_numbers", path=path)
    ppm = procs["OFFSET"] - np.arange(points) * procs["SW_p"] / procs["SF"] / points
    return ppm[::-1], stored[::-1] * 2 ** procs["NC_proc"]
