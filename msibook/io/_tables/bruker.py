"""Processed one-dimensional Bruker NMR spectra."""

import io
import os
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from ..._core.errors import InputError, InputWarning, check_count
from ..._core.numbers import listing
from ..._core.progress import progress

_REQUIRED = ("SI", "OFFSET", "SW_p", "SF", "NC_proc", "BYTORDP")
_LIMITS = {"SI": (1, np.inf), "SW_p": (0, np.inf), "SF": (0, np.inf), "NC_proc": (-500, 500)}
_USED_LINE = re.compile(rf"^##\$(?:{'|'.join(_REQUIRED)}|DTYPP)=[^<(\n]*$", re.MULTILINE)


def read_bruker(
    folder: str | os.PathLike[str], *, experiment: int | str | None = None, processing: int = 1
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
        raise InputError(
            f"The spectra in {folder} share no ppm range. Read one kind of experiment at a time."
        )
    changed = ~finest | np.array([high - low < 0.98 * np.ptp(axis) for axis in axes])
    if changed.any():
        warnings.warn(
            f"{changed.sum()} of {len(files)} spectra have a wider range or fewer points per ppm "
            f"than others ({listing(np.array(list(files))[changed])}). All were put on one axis "
            f"from {low:.2f} to {high:.2f} ppm.",
            InputWarning,
            stacklevel=2,
        )
    return pd.DataFrame(
        np.array([np.interp(ppm, *pair) for pair in zip(axes, spectra, strict=True)]),
        index=pd.Index(list(files), name="sample"),
        columns=pd.Index(ppm, name="ppm"),
        copy=False,
    )


def _find(root: Path, experiment: int | str | None, processing: int) -> dict[str, Path]:
    """Each sample's ``1r`` file."""
    if not root.is_dir():
        raise InputError(f"{root} is not a folder. Give the folder that holds the samples.")
    root = root.resolve()
    samples: dict[str, list[Path]] = {}
    for pattern in ("pdata", "*/pdata", "*/*/pdata"):
        for pdata in sorted(root.glob(pattern)):
            samples.setdefault(pdata.parent.parent.name, []).append(pdata.parent)
        if samples:
            break
    else:
        raise InputError(
            f"{root} holds no processed Bruker spectrum. "
            f"Expected <sample>/<experiment>/pdata/{processing}/1r."
        )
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
                raise InputError(
                    f"{needed} is missing. Process this sample as a 1D spectrum and export it "
                    "again, or move it out of the folder."
                )
    return files


def _choose(sample: str, runs: list[Path], experiment: int | str | None) -> list[Path]:
    if experiment is None:
        return runs
    if chosen := [run for run in runs if str(experiment) in (run.name, _pulse_program(run))]:
        return chosen
    raise InputError(
        f"{_describe(sample, runs)} Choose with experiment= one that every sample has."
    )


def _racks(
    chosen: dict[str, list[Path]], experiment: int | str | None, alone: bool
) -> dict[str, Path]:
    """Under automation, each sample of a rack is a numbered experiment in one folder."""
    crowded = next(name for name, runs in chosen.items() if len(runs) > 1)
    programs = {_pulse_program(run) for runs in chosen.values() for run in runs}
    if len(programs) > 1 or not (alone or experiment):
        raise InputError(
            f"{_describe(crowded, chosen[crowded])} Choose with experiment= the number that every "
            "sample has or, if each experiment is another sample, their pulse program."
        )
    return {
        run.name if len(chosen) == 1 else f"{rack}/{run.name}": run
        for rack, runs in chosen.items()
        for run in sorted(runs, key=lambda run: (len(run.name), run.name))
    }


def _describe(sample: str, runs: list[Path]) -> str:
    programs = list(dict.fromkeys(filter(None, map(_pulse_program, runs))))
    kinds = f", of the pulse programs {listing(programs)}" if programs else ""
    return f"Sample {sample!r} has the experiments {listing(run.name for run in runs)}{kinds}."


def _pulse_program(run: Path) -> str:
    source = run / "acqus"
    text = source.read_text(encoding="latin-1") if source.is_file() else ""
    found = re.search(r"^##\$PULPROG=\s*<([^>\n]*)>", text, re.MULTILINE)
    return found[1] if found else ""


def _read(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """One spectrum's ascending axis and intensities."""
    from nmrglue.fileio import bruker

    source = path.with_name("procs")
    # nmrglue never returns from a string or array that is left open, so it sees only numbers.
    lines = _USED_LINE.findall(source.read_text(encoding="latin-1"))
    procs = bruker.parse_jcamp_file(io.StringIO("\n".join(lines)), {})
    for key in _REQUIRED:
        value = procs.get(key)
        least, most = _LIMITS.get(key, (-np.inf, np.inf))
        if not isinstance(value, int | float) or not least < value < most:
            raise InputError(f"{source} has no usable {key}. Export the spectrum again.")
    size, floats = int(procs["SI"]), procs.get("DTYPP") == 2
    expected = size * (8 if floats else 4)
    if path.stat().st_size != expected:
        raise InputError(
            f"{path} has {path.stat().st_size} bytes, but its procs promises {expected}. "
            "Copy or export the spectrum again."
        )
    _, stored = bruker.read_pdata_binary(str(path), big=procs["BYTORDP"] == 1, isfloat=floats)
    if not np.isfinite(stored).all():
        raise InputError(f"{path} holds values that are not numbers. Export the spectrum again.")
    ppm = procs["OFFSET"] - np.arange(size) * procs["SW_p"] / procs["SF"] / size
    return ppm[::-1], bruker.scale_pdata({"procs": procs}, stored)[::-1]
