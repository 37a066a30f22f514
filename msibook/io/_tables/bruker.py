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

_REQUIRED = ("SI", "OFFSET", "SW_p", "SF", "NC_proc", "BYTORDP")
_LIMITS = {"SI": (1, np.inf), "SW_p": (0, np.inf), "SF": (0, np.inf), "NC_proc": (-500, 500)}


def read_bruker(
    folder: FilePath, *, experiment: int | str | None = None, processing: int = 1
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
    processing : int
        The folder under ``pdata``.

    Returns
    -------
    DataFrame
        A row for each sample, named after its folder; a column for each ppm value, ascending.
    """
    check_count("processing", processing)
    files = _find(Path(folder).expanduser(), experiment, processing)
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
    return pd.DataFrame(
        np.array([np.interp(ppm, *pair) for pair in zip(axes, spectra, strict=True)]),
        index=pd.Index(list(files), name="sample"),
        columns=pd.Index(ppm, name="ppm"),
        copy=False,
    )


def _find(root: Path, experiment: int | str | None, processing: int) -> dict[str, Path]:
    """Each sample's ``1r`` file."""
    if not root.is_dir():
        raise InputError.of("bruker.not_folder", folder=root)
    root = root.resolve()
    samples: dict[str, list[Path]] = {}
    for pattern in ("pdata", "*/pdata", "*/*/pdata"):
        for pdata in sorted(root.glob(pattern)):
            samples.setdefault(pdata.parent.parent.name, []).append(pdata.parent)
        if samples:
            break
    else:
        raise InputError.of("bruker.no_spectrum", folder=root, processing=processing)
    if pattern == "*/*/pdata":
        for raw in [*root.glob("*/*/fid"), *root.glob("*/*/acqus")]:
            samples.setdefault(raw.parent.parent.name, [raw.parent])
    elif pattern == "*/pdata":  # nor may an unprocessed sample of a rack be skipped
        raws = [raw.parent for raw in [*root.glob("*/fid"), *root.glob("*/acqus")]]
        if len(samples[root.name]) > 1:
            samples[root.name] = list(dict.fromkeys(samples[root.name] + raws))
    chosen = {name: _choose(name, runs, experiment) for name, runs in samples.items()}
    if all(len(runs) == 1 for runs in chosen.values()):
        folders = {name: runs[0] for name, runs in chosen.items()}
    else:
        folders = _racks(chosen, experiment, alone=pattern == "*/pdata")
    files = {name: run / "pdata" / str(processing) / "1r" for name, run in folders.items()}
    for file in files.values():
        for needed in (file, file.with_name("procs")):
            if not needed.is_file():
                raise InputError.of("bruker.missing", path=needed)
    return files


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


def _pulse_program(run: Path) -> str:
    return _parameters(run / "acqus").get("PULPROG", "").partition(">")[0].removeprefix("<")


def _read(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """One spectrum's ascending axis and intensities."""
    source = path.with_name("procs")
    texts, procs = _parameters(source), {}
    for name in _REQUIRED:
        try:
            procs[name] = float(texts[name])
        except (KeyError, ValueError):
            procs[name] = np.nan
        least, most = _LIMITS.get(name, (-np.inf, np.inf))
        if not least < procs[name] < most:
            raise InputError.of("bruker.parameter", path=source, name=name)
    order = ">" if procs["BYTORDP"] == 1 else "<"
    dtype = np.dtype(order + ("f8" if texts.get("DTYPP", "").strip() == "2" else "i4"))
    points = int(procs["SI"])
    size, expected = path.stat().st_size, points * dtype.itemsize
    if size != expected:
        raise InputError.of("bruker.size", path=path, size=size, expected=expected)
    stored = np.fromfile(path, dtype)
    if not np.isfinite(stored).all():
        raise InputError.of("bruker.not_numbers", path=path)
    ppm = procs["OFFSET"] - np.arange(points) * procs["SW_p"] / procs["SF"] / points
    return ppm[::-1], stored[::-1] * 2 ** procs["NC_proc"]
