"""The XML half of an imzML pair: where each spectrum lies, and how it is stored.

Only the terms that are used are looked at, so a fault in any other cannot stop a file.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple, TextIO
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from ..._core.errors import InputError
from .. import _guard
from .._guard import check_shape, check_size, first_bytes, parsing
from .._tables.text import text_encoding
from .units import Params

_X, _Y, _Z = "IMS:1000050", "IMS:1000051", "IMS:1000052"
_OFFSET, _LENGTH, _BYTES = "IMS:1000102", "IMS:1000103", "IMS:1000104"
_NUMBERS = {_X, _Y, _Z, _OFFSET, _LENGTH, _BYTES}
_KINDS = ({"MS:1000514", "m/z array"}, {"MS:1000515", "intensity array"})
_POLARITIES = {
    "positive": {"MS:1000130", "positive scan"},
    "negative": {"MS:1000129", "negative scan"},
}
_LEVEL, _TANDEM = "MS:1000511", {"MS:1000580", "msn spectrum"}

Terms = frozenset[str]  # the accessions and lower-case names that describe something


class Mode(NamedTuple):
    """How a spectrum was measured."""

    polarity: str  # blank if it is not declared
    level: int
    terms: Terms  # its own, and those of the file's content


@dataclass(frozen=True)
class Index:
    """Where each spectrum lies. Arrays have a row a spectrum; columns are m/z and intensity."""

    coordinates: np.ndarray  # x, y and z
    offsets: np.ndarray
    lengths: np.ndarray
    sizes: np.ndarray  # in bytes; 0 where not declared
    layouts: np.ndarray  # positions in ``descriptions``
    descriptions: list[Terms]
    header: dict[str, Params]  # those outside the spectra, by accession
    modes: list[Mode]
    mode: np.ndarray  # each spectrum's position in ``modes``


def is_centroided(terms: Terms) -> bool:
    # One exporter gives 'positive scan' the accession of 'profile spectrum'.
    return "profile spectrum" not in terms and bool(terms & {"MS:1000127", "centroid spectrum"})


def read_index(path: Path, features: int | None) -> Index:
    """Each spectrum is to give this many ``features``; None for those of any shared peak list."""
    # Every byte is a Latin-1 letter, so a wrong declaration cannot matter.
    found = text_encoding(first_bytes(path)) or ""
    encoding = found if found.startswith(("utf-16", "utf-32", "utf-8-sig")) else "latin-1"
    with parsing(path, "imzML"), path.open(encoding=encoding, errors="replace", newline="") as file:
        return _Reader(path).read(file, features)


class _Reader:
    def __init__(self, path: Path) -> None:
        self.path, self.count, self.declared = path, 0, 0
        self.groups: dict[str | None, Terms] = {}
        self.header: dict[str, Params] = {}
        self.content: Terms = frozenset()
        self.modes: list[Mode] = []
        self.known_modes: dict[tuple[str | None, ...], int] = {}
        self.descriptions: list[Terms] = []
        self.known: dict[tuple[str | None, ...], tuple[int | None, int]] = {}

    def read(self, stream: TextIO, features: int | None) -> Index:
        places: list[int] = []
        arrays: list[int] = []
        mode: list[int] = []
        for spectrum in self._spectra(stream):
            self.count += 1
            place, scan = self._place(spectrum)
            places += place
            mode.append(self._mode(spectrum, scan))
            arrays += self._arrays(spectrum)
            if self.count == 2:  # the rest of a file that is too large could take minutes
                (offset, points, *_), (next_offset, *_) = np.reshape(arrays, (2, -1)).tolist()
                is_list = offset == next_offset and is_centroided(self.modes[0].terms)
                if features or (features is None and is_list and points <= _guard.MOST_POINTS):
                    check_shape(self.path, self.declared, features or points)
        if not self.count:
            raise self._fault("imzml.no_spectra")
        offsets, lengths, sizes, layouts = (
            np.array(arrays, np.int64).reshape(-1, 2, 4).transpose(2, 0, 1)
        )
        return Index(
            coordinates=np.array(places, np.int64).reshape(-1, 3),
            offsets=offsets,
            lengths=lengths,
            sizes=sizes,
            layouts=layouts,
            descriptions=self.descriptions,
            header=self.header,
            modes=self.modes,
            mode=np.array(mode),
        )

    def _spectra(self, stream: TextIO) -> Iterator[Element]:
        """Finished spectra, taken off the growing tree: cheaper than an event for every tag."""
        builder = ElementTree.TreeBuilder()
        top = builder.start("top", {})
        parser, run = ElementTree.XMLParser(target=builder), None
        for piece in chain(self._pieces(stream), [None]):
            if piece is None:
                parser.close()
            else:
                parser.feed(piece)
            if run is None:
                if (run := _open_list(top)) is None:
                    continue
                self._read_header(top)
                with suppress(ValueError):
                    self.declared = int(run.get("count", ""))
            finished = slice(None if piece is None else -1)
            spectra = run[finished]
            del run[finished]
            count = max(self.count + len(spectra), self.declared)
            check_size("limit.spectra", self.path, count, _guard.MOST_PIXELS)
            yield from (own for own in spectra if own.tag.endswith("spectrum"))

    def _pieces(self, stream: TextIO) -> Iterator[str]:
        tail = ""
        while piece := stream.read(1 << 14):
            piece = piece.replace("\0", "")
            if "!" in tail + piece and "<!ENTITY" in tail + piece:
                raise self._fault("imzml.entities")
            if not tail:
                piece = piece.lstrip("\ufeff \t\r\n")
            tail = (tail + piece)[-8:]
            # No text that we use holds '&', and a bare one, as in H&E, would stop the parser.
            yield piece.replace("&", "+")

    def _read_header(self, top: Element) -> None:
        groups = top.iterfind(".//{*}referenceableParamGroup")
        self.groups = {group.get("id"): self._terms(group) for group in groups}
        for content in top.iterfind(".//{*}fileContent"):
            self.content = self._terms(content)
        for param in top.iterfind(".//{*}cvParam"):
            self.header.setdefault(param.get("accession", ""), []).append(param.attrib)

    def _terms(self, element: Element) -> Terms:
        found: set[str] = set()
        for child in element.iter():
            if child.tag.endswith("referenceableParamGroupRef"):
                found |= self.groups.get(child.get("ref"), frozenset())
            elif child.tag.endswith("cvParam"):
                name, value = (child.get(key, "").strip().lower() for key in ("name", "value"))
                found |= {child.get("accession", ""), name}
                if child.get("accession") == _LEVEL:
                    found.add(f"level {value}")
                elif name.endswith("polarity"):  # the parent term, with the mode as its value
                    found.add(f"{value.removesuffix(' scan')} scan")
        return frozenset(found)

    def _place(self, spectrum: Element) -> tuple[list[int], tuple[str | None, ...]]:
        """Its x, y and z, and a key for the other terms of its scans."""
        numbers: dict[str, int] = {}
        key: tuple[str | None, ...] = ()
        for scan in spectrum.iter(spectrum.tag.removesuffix("spectrum") + "scan"):
            own, rest = self._numbers(scan)
            numbers, key = own | numbers, key + rest
        if _X not in numbers or _Y not in numbers:
            raise self._fault("imzml.no_position")
        return [numbers[_X], numbers[_Y], numbers.get(_Z, 1)], key

    def _mode(self, spectrum: Element, key: tuple[str | None, ...]) -> int:
        for child in spectrum:
            key += (child.get("accession"), child.get("name"), child.get("ref"))
            if key[-3] == _LEVEL:
                key += (child.get("value"),)
        if key not in self.known_modes:
            own = self._terms(spectrum)
            self.known_modes[key] = len(self.modes)
            polarity = _polarity(own) or _polarity(self.content)
            self.modes.append(Mode(polarity, _level(own), own | self.content))
        return self.known_modes[key]

    def _arrays(self, spectrum: Element) -> list[int]:
        """The offset, length, size and layout of the m/z array, and then of the intensities."""
        found = {}
        for array in spectrum.iter(spectrum.tag.removesuffix("spectrum") + "binaryDataArray"):
            numbers, rest = self._numbers(array)
            kind, layout = self.known.get(rest) or self._learn(rest, array)
            if kind is not None:
                if _OFFSET not in numbers or _LENGTH not in numbers:
                    raise self._fault("imzml.no_offset")
                found[kind] = [numbers[_OFFSET], numbers[_LENGTH], numbers.get(_BYTES, 0), layout]
        if len(found) < len(_KINDS):
            raise self._fault("imzml.no_array")
        return found[0] + found[1]

    def _numbers(self, element: Element) -> tuple[dict[str, int], tuple[str | None, ...]]:
        """Its whole numbers by accession, and a key for its other terms."""
        numbers, rest = {}, []
        for child in element:
            accession = child.get("accession")
            if accession in _NUMBERS:
                text = child.get("value", "")
                is_plain = len(text) < 16 and text.isdecimal()
                numbers[accession] = int(text) if is_plain else self._whole(child)
            else:
                rest += [accession, child.get("name"), child.get("ref")]
        return numbers, tuple(rest)

    def _learn(self, key: tuple[str | None, ...], array: Element) -> tuple[int | None, int]:
        terms = self._terms(array)
        kind = next((kind for kind, marks in enumerate(_KINDS) if marks & terms), None)
        self.known[key] = kind, len(self.descriptions)
        self.descriptions.append(terms)
        return self.known[key]

    def _whole(self, param: Element) -> int:
        """R writes a round offset as 1.156e+09."""
        text = param.get("value", "")
        with suppress(ValueError):
            if float(text).is_integer() and abs(float(text)) < 1e15:
                return int(float(text))
        raise self._fault("imzml.not_whole", text=text[:30], term=param.get("name", "position"))

    def _fault(self, kind: str, **values: Any) -> InputError:
        return InputError.of(kind, path=self.path, spectrum=self.count, **values)


def _polarity(terms: Terms) -> str:
    found = [name for name, marks in _POLARITIES.items() if marks & terms]
    if len(found) > 1:  # exporters get a term's name right more often than its accession
        found = [name for name in found if f"{name} scan" in terms]
    return found[0] if len(found) == 1 else ""


def _level(terms: Terms) -> int:
    """The MS level. Most files say 0, as the format's own examples do, and mean 1."""
    declared = [level for level in range(1, 10) if f"level {level}" in terms]
    return max(declared, default=2 if _TANDEM & terms else 1)


def _open_list(top: Element) -> Element | None:
    """The list of spectra, once the parser has reached it, in mzML or indexedmzML."""
    found = top.find("*/{*}run/{*}spectrumList")
    return top.find("*/{*}mzML/{*}run/{*}spectrumList") if found is None else found
