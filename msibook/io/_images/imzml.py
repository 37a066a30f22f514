"""An imzML pair, checked against itself and then streamed a few spectra at a time."""

import uuid
import zlib
from collections.abc import Iterator
from functools import cached_property
from numbers import Integral
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from ..._core.errors import InputError, warn
from ..._core.findings import Finding
from ..._core.progress import progress
from .. import _guard
from .._guard import check_size, first_bytes, parsing
from .imzml_xml import Terms, is_centroided, read_index
from .profile import is_profile, steps_at
from .reading import ImageReading
from .units import declared_size

_TYPES = {
    "<f4": {"MS:1000521", "32-bit float"},
    "<f8": {"MS:1000523", "64-bit float"},
    "<i4": {"MS:1000519", "IMS:1000141", "32-bit integer"},
    "<i8": {"MS:1000522", "IMS:1000142", "64-bit integer"},
    "<i2": {"IMS:1100001", "16-bit integer"},
    "i1": {"IMS:1100000", "8-bit integer"},
}
_BLOCK_POINTS = 60_000  # small enough to stay in the processor's cache
_JUDGED_SPECTRA = 10
_WRAP = 2**32
HIGHEST_MZ = 1e7
IMZML = (".imzml", ".ibd")

Block = tuple[int, list[np.ndarray], np.ndarray]


def _partner(path: Path, suffix: str) -> Path:
    """The other file of a pair, whatever the case of its name."""
    wanted = path.with_suffix(suffix)
    found = [f for f in path.parent.iterdir() if f.name.lower() == wanted.name.lower()]
    found = [f for f in found if f.stem == path.stem] or found
    if not found or not found[0].is_file():
        raise InputError.of("imzml.no_partner", wanted=wanted, path=path)
    return found[0]


class Spectra:
    """The spectra of one file. Making one reads the XML and refuses what is inconsistent."""

    def __init__(self, path: Path, reading: ImageReading) -> None:
        self.path = _partner(path, ".imzML") if path.suffix.lower() == ".ibd" else path
        self.ibd = _partner(self.path, ".ibd")
        is_whole = reading.z in (None, "all") and not (reading.polarity or reading.ms_level)
        self._index = index = read_index(self.path, reading.width if is_whole else 0)
        if not reading.ignore_uuid:
            self._check_uuid()
        self._unwrap_offsets()
        self._check_lengths()
        self._formats = self._settle_formats()
        self._rows = self._choose_sections(self._choose_mode(reading), reading.z)
        self.obs = self._describe_pixels(sections=reading.z == "all")
        arrays = np.column_stack([index.offsets[:, 0], index.lengths[:, 0]])[self._rows]
        self.continuous = len(arrays) > 1 and bool((arrays == arrays[0]).all())

    def __len__(self) -> int:
        return len(self._rows)

    def _pixel(self, row: Any) -> Finding:
        x, y, _ = self._index.coordinates[row]
        return Finding("imzml.pixel", spectrum=row + 1, x=x, y=y)

    def _fault(self, kind: str, row: Any = 0, **values: Any) -> InputError:
        return InputError.of(kind, path=self.path, ibd=self.ibd, pixel=self._pixel(row), **values)

    def _check_uuid(self) -> None:
        start = first_bytes(self.ibd)[:16]
        for param in self._index.header.get("IMS:1000080", []):
            try:
                declared = uuid.UUID(param.get("value", "").strip())
            except ValueError:
                continue
            orders = (declared.bytes, declared.bytes_le, declared.bytes[::-1])
            if len(start) == 16 and start not in orders:
                raise self._fault("imzml.other_run", found=uuid.UUID(bytes=start), uuid=declared)

    def _unwrap_offsets(self) -> None:
        """Offsets kept in 32 bits turn negative at 2 GiB, or start again from 0 at 4 GiB."""
        offsets, end = self._index.offsets, self.ibd.stat().st_size
        if end <= _WRAP // 2 or offsets.max() >= _WRAP:
            return
        for column, used in zip(offsets.T, self._index.lengths.T > 0, strict=True):
            own = column[used] % _WRAP
            if end > _WRAP:
                high = own >= _WRAP // 2
                own[1:] += _WRAP * np.cumsum(high[:-1] & ~high[1:])
            column[used] = own

    def _check_lengths(self) -> None:
        lengths, offsets = self._index.lengths, self._index.offsets
        row = lengths.max(axis=1).argmax()
        pixel = self._pixel(row)
        check_size("limit.points", self.path, lengths.max(), _guard.MOST_POINTS, pixel=pixel)
        if (unequal := lengths[:, 0] != lengths[:, 1]).any():
            row = unequal.argmax()
            raise self._fault("imzml.unequal", row, mz=lengths[row, 0], intensities=lengths[row, 1])
        if (wrong := ((lengths < 0) | ((offsets < 16) & (lengths > 0))).any(axis=1)).any():
            raise self._fault("imzml.impossible_offset", wrong.argmax())

    def _settle_formats(self) -> dict[int, tuple[np.dtype, bool]]:
        """The data type of each kind of array and whether it is packed; also its byte lengths."""
        index, end = self._index, self.ibd.stat().st_size
        starts = np.unique(np.append(index.offsets, max(end, index.offsets.max() + 1)))
        room = starts[np.searchsorted(starts, index.offsets, side="right")] - index.offsets
        self._sizes = np.where(index.sizes > 0, index.sizes, room)
        formats, doubtful = {}, 0
        for layout in np.unique(index.layouts[index.lengths > 0]).tolist():
            terms = index.descriptions[layout]
            members = (index.layouts == layout) & (index.lengths > 0)
            packed = self._is_packed(terms)
            types = [np.dtype(code) for code, marks in _TYPES.items() if marks & terms]
            if len(types) > 1:
                doubtful += members.sum()
                row, kind = np.argwhere(members)[0]
                size = self._sizes[row, kind]
                if packed:
                    with self._open() as file:
                        size = len(self._unpack(file, row, kind, 8 * index.lengths[row, kind]))
                types = [t for t in types if t.itemsize * index.lengths[row, kind] == size]
            if len(types) != 1:
                raise self._fault("imzml.unknown_type")
            formats[layout] = types[0], packed
            if not packed:
                needed = index.lengths * types[0].itemsize
                # Some writers declare nothing useful here; another type's size is a contradiction.
                other = members & ((index.sizes == 2 * needed) | (2 * index.sizes == needed))
                if other.any():
                    raise self._fault("imzml.wrong_size", other.any(axis=1).argmax())
                self._sizes[members] = needed[members]
        lost = ((index.offsets + self._sizes > end) & (index.lengths > 0)).any(axis=1)
        if lost.any():
            raise self._fault("imzml.cut_short", lost.argmax(), lost=lost.sum(), of=len(lost))
        if doubtful:
            warn(Finding("imzml.two_types", path=self.path, count=doubtful))
        return formats

    def _is_packed(self, terms: Terms) -> bool:
        names = {term for term in terms if "compression" in term or "numpress" in term}
        if others := names - {"no compression", "zlib compression"}:
            raise self._fault("imzml.compression", methods=sorted(others))
        return bool(terms & {"MS:1000574", "zlib compression"})

    def _choose_mode(self, reading: ImageReading) -> np.ndarray:
        """The spectra of one polarity and MS level, since an m/z is another ion in any other."""
        modes, mode = self._index.modes, self._index.mode
        signs = np.array([own.polarity for own in modes])[mode]
        levels = np.array([own.level for own in modes])[mode]
        found = sorted({own.polarity for own in modes} - {""})
        if reading.polarity and found and reading.polarity not in found:
            raise InputError.of("image.other_polarity", path=self.path, found=found[0])
        kept = np.isin(signs, ["", reading.polarity] if reading.polarity else ["", *found])
        level = reading.ms_level or int(levels[kept].min())
        if level not in levels[kept]:
            raise self._fault("imzml.no_level", level=level, found=np.unique(levels[kept]).tolist())
        if reading.ms_level is None and (others := (levels[kept] != level).sum()):
            warn(Finding("imzml.other_levels", path=self.path, count=others, level=level))
        kept &= levels == level
        counts = {sign: int((signs[kept] == sign).sum()) for sign in found}
        present = [sign for sign in found if counts[sign]]
        if len(present) > 1:
            raise self._fault("imzml.polarities", **counts)
        if len(found) > 1 and (unknown := (kept & (signs == "")).sum()):
            raise self._fault("imzml.no_polarity", (kept & (signs == "")).argmax(), count=unknown)
        self.polarity = next(iter(present), None)
        self.level = level if levels.max() > 1 else None
        self._terms = modes[mode[kept.argmax()]].terms
        return np.flatnonzero(kept)

    def _choose_sections(self, rows: np.ndarray, z: int | str | None) -> np.ndarray:
        depth = self._index.coordinates[rows, 2]
        found = np.unique(depth)
        if z == "all" or (z is None and len(found) == 1):
            return rows
        if not isinstance(z, Integral) or z not in found:
            remedy = Finding("imzml.choose_z", first=int(found[0]))
            raise self._fault("imzml.sections", found=found, remedy=remedy)
        return rows[depth == z]

    def _describe_pixels(self, sections: bool) -> pd.DataFrame:
        places = self._index.coordinates[self._rows]
        for axis in range(2):
            row = self._rows[np.abs(places[:, axis] - np.median(places[:, axis])).argmax()]
            span, pixel = np.ptp(places[:, axis]) + 1, self._pixel(row)
            check_size(
                "limit.span", self.path, span, _guard.MOST_SPAN, axis="xy"[axis], pixel=pixel
            )
        obs = pd.DataFrame(places, columns=["x", "y", "z"], index=self._rows.astype(str))
        if (repeats := obs.duplicated().to_numpy()).any():
            first = self._pixel(self._rows[repeats.argmax()])
            warn(Finding("imzml.repeated", path=self.path, count=repeats.sum(), pixel=first))
        return obs if sections else obs.drop(columns="z")

    def about(self) -> dict[str, Any]:
        """The pixel size, polarity and MS level, where the file gives them."""
        size = declared_size(self.path, self._index.header)
        facts = {"pixel_size_um": size, "polarity": self.polarity, "ms_level": self.level}
        return {name: fact for name, fact in facts.items() if fact}

    @cached_property
    def axis(self) -> np.ndarray | None:
        """The m/z values, ascending, if every spectrum has the same."""
        lengths = self._index.lengths[self._rows, 0]
        if lengths.min() != lengths.max() or lengths[0] == 0:
            return None
        with self._open() as file:
            first = self._array(file, self._rows[0], 0)
            for row in [] if self.continuous else self._rows[1:]:
                if not np.array_equal(first, self._array(file, row, 0)):
                    return None
        first, self._order = self._ascending(first, self._rows[0])
        return first

    @property
    def peak_list(self) -> np.ndarray | None:
        """That axis, if the spectra are already centroids."""
        return None if self.spacing else self.axis

    @cached_property
    def _profile(self) -> np.ndarray | None:
        """The m/z values of the longest spectrum, if it is a profile."""
        terms = self._terms
        if is_centroided(terms):
            return None
        lengths = self._index.lengths[self._rows, 0]
        longest = self._rows[lengths == lengths.max()]
        with self._open() as file:
            mz, order = self._ascending(self._array(file, longest[0], 0), longest[0])
            # One spectrum may be empty or noisy.
            some = longest[:: -(-len(longest) // _JUDGED_SPECTRA)]
            intensity = np.zeros(len(mz))
            with np.errstate(all="ignore"):
                for row in some:
                    intensity += self._array(file, row, 1)[order]
        first = np.diff(mz, prepend=-1) > 0
        mz = mz[first]
        declared = bool(terms & {"MS:1000128", "profile spectrum"})
        return mz if is_profile(mz, intensity[first], declared) else None

    @cached_property
    def spacing(self) -> float:
        """The distance between a profile spectrum's points, in ppm; 0 for centroids."""
        if (mz := self._profile) is None:
            return 0.0
        return float(np.quantile(self.steps(mz[1:]) / mz[1:], 0.7) * 1e6)

    def steps(self, masses: np.ndarray) -> np.ndarray:
        """That distance near each of these, in m/z."""
        return np.zeros(len(masses)) if self._profile is None else steps_at(self._profile, masses)

    def blocks(self) -> Iterator[Block]:
        """The first pixel's number, the m/z values, and a row of intensities for each pixel.

        The m/z values are one array for each row, or one for all. Rows are padded with at least
        one zero, so that a sum may start past the last point. The next block reuses the memory.
        """
        axis, rows = self.axis, self._rows.tolist()
        lengths = self._index.lengths[self._rows, 0].tolist()
        step = max(1, _BLOCK_POINTS // (max(lengths) + 1))
        memory = np.empty(step * (max(lengths) + 1))
        starts = range(0, len(rows), step)
        with self._open() as file:
            for start in progress(starts, total=len(starts), label=self.path.name):
                chosen, width = rows[start : start + step], max(lengths[start : start + step]) + 1
                block = memory[: len(chosen) * width].reshape(-1, width)
                axes = [] if axis is None else [axis]
                for line, row in zip(block, chosen, strict=True):
                    if axis is None:
                        mz, order = self._ascending(self._array(file, row, 0), row)
                        axes.append(mz)
                    else:
                        mz, order = axis, self._order
                    line[: len(mz)] = self._array(file, row, 1)[order]
                    line[len(mz) :] = 0
                yield start, axes, block

    def _open(self) -> BinaryIO:
        with parsing(self.ibd, "binary data"):
            return self.ibd.open("rb", buffering=0)

    def _ascending(self, stored: np.ndarray, row: int) -> tuple[np.ndarray, Any]:
        mz, order = stored, slice(None)
        if not (mz[1:] >= mz[:-1]).all():
            order = np.argsort(mz, kind="stable")  # type: ignore[assignment]
            mz = mz[order]
        if len(mz) and not (float(mz[0]) >= 0 and float(mz[-1]) <= HIGHEST_MZ):
            raise self._fault("imzml.impossible_mz", row, most=HIGHEST_MZ)
        return mz.astype(float, copy=False), order

    def _array(self, file: BinaryIO, row: int, kind: int) -> np.ndarray:
        """A spectrum's m/z values (``kind`` 0) or its intensities (1)."""
        if not (length := self._index.lengths.item(row, kind)):
            return np.empty(0)
        dtype, packed = self._formats[self._index.layouts.item(row, kind)]
        size = length * dtype.itemsize
        if packed:
            content = self._unpack(file, row, kind, size)
        else:
            file.seek(self._index.offsets.item(row, kind))
            content = file.read(size)
        if len(content) != size:
            raise self._fault("imzml.damaged", row)
        return np.frombuffer(content, dtype)

    def _unpack(self, file: BinaryIO, row: int, kind: int, size: int) -> bytes:
        """An array's bytes; unpacking stops just past ``size``, and gives none if it fails."""
        file.seek(self._index.offsets.item(row, kind))
        stored = file.read(min(self._sizes.item(row, kind), 2 * size + 1000))
        unpacker = zlib.decompressobj()
        try:
            content = unpacker.decompress(stored, size + 1)
        except zlib.error:
            return b""
        return content if unpacker.eof else b""


def check_levels(files: list[Spectra]) -> None:
    levels = {file.level or 1: file.path for file in files}
    if len(levels) > 1:
        raise InputError.of("imzml.unlike_levels", paths=[*levels.values()], levels=[*levels])


def share_axis(files: list[Spectra]) -> bool:
    """Whether every pixel of every file has the same m/z values."""
    axes = [file.axis for file in files]
    return all(axis is not None and np.array_equal(axis, axes[0]) for axis in axes)  # type: ignore[arg-type]
