"""The XML half of an imzML pair, read by pyimzML behind a guard.

pyimzML stops at metadata that we never use and forgets byte lengths and compression. The guard
stands where its XML parser would: it keeps what pyimzML forgets, repairs what it would trip on,
and shows it a plain header of our own.
"""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any, TextIO
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from pyimzml.ImzMLParser import ImzMLParser

from .._errors import InputError
from . import _guard
from ._guard import check_size, reading
from ._table import first_bytes
from ._text import marked_encoding

_SPACE = "http://psi.hupo.org/ms/mzml"
_PARAM, _REF, _SPECTRUM, _ARRAY, _GROUP = (
    f"{{{_SPACE}}}{tag}"
    for tag in (
        "cvParam", "referenceableParamGroupRef", "spectrum", "binaryDataArray",
        "referenceableParamGroup",
    )
)  # fmt: skip
_PLAIN_HEADER = f"""<mzML xmlns="{_SPACE}"><fileDescription><fileContent/></fileDescription>
<referenceableParamGroupList>
<referenceableParamGroup id="0"><cvParam accession="MS:1000514" name="m/z array"/>
</referenceableParamGroup>
<referenceableParamGroup id="1"><cvParam accession="MS:1000515" name="intensity array"/>
</referenceableParamGroup>
</referenceableParamGroupList><scanSettingsList/><instrumentConfigurationList/></mzML>"""
_OFFSET, _LENGTH, _BYTES = "IMS:1000102", "IMS:1000103", "IMS:1000104"
_WHOLE_NUMBERS = {_OFFSET, _LENGTH, _BYTES, "IMS:1000050", "IMS:1000051", "IMS:1000052"}

Terms = frozenset[str]  # the accessions and lower-case names that describe something


@dataclass(frozen=True)
class Index:
    """Where each spectrum lies. Arrays have a row a spectrum; columns are m/z and intensity."""

    coordinates: np.ndarray  # x, y and z
    offsets: np.ndarray
    lengths: np.ndarray
    sizes: np.ndarray  # in bytes; 0 where not declared
    layouts: np.ndarray  # positions in ``descriptions``
    descriptions: list[Terms]
    header: list[dict[str, str]]  # the attributes of each cvParam outside the spectra
    terms: Terms  # of the first spectrum and of the file's content


class _GuardedParser(ImzMLParser):
    def __init__(self, path: Path, stream: TextIO) -> None:
        self.path = path
        self.named = True  # whether the tags carry mzML's namespace
        self.groups: dict[str | None, Terms] = {}
        self.header: list[dict[str, str]] = []
        self.content: Terms = frozenset()
        self.first: Terms = frozenset()
        self.known: dict[tuple[Any, ...], tuple[int | None, int]] = {}
        self.descriptions: list[Terms] = []
        self.extras: list[int] = []  # layout and size of both arrays, four numbers a spectrum
        super().__init__(stream, ibd_file=None)

    @property
    def iterparse(self) -> Any:
        return self._events

    @iterparse.setter
    def iterparse(self, _: Any) -> None:
        """pyimzML assigns its own choice here; ours stands."""

    def _events(self, stream: TextIO, events: Any) -> Iterator[tuple[str, Element]]:
        holder = Element(f"{{{_SPACE}}}spectrumList")
        yield "start", ElementTree.fromstring(_PLAIN_HEADER)
        yield "start", holder
        count = 0
        for count, spectrum in enumerate(self._spectra(stream), 1):
            self._repair(spectrum, count)
            holder.append(spectrum)
            yield "end", spectrum
        if count == 0:
            raise InputError(f"{self.path} has no spectra. Export it again.")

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
            finished = slice(None if piece is None else -1)
            spectra = run[finished]
            del run[finished]
            count = len(self.coordinates) + len(spectra)
            check_size(self.path, count, _guard.MOST_PIXELS, "spectra or more", "Split it.")
            for spectrum in spectra:
                if spectrum.tag != _SPECTRUM or not self.named:
                    _add_namespace(spectrum)
                if spectrum.tag == _SPECTRUM:
                    yield spectrum

    def _pieces(self, stream: TextIO) -> Iterator[str]:
        tail = ""
        while piece := stream.read(1 << 14):
            piece = piece.replace("\0", "")
            if "!" in tail + piece and "<!ENTITY" in tail + piece:
                raise InputError(
                    f"{self.path} defines XML entities, which no imzML file needs. They are never "
                    "expanded. Export it again."
                )
            if not tail:
                piece = piece.lstrip("\ufeff \t\r\n")
            tail = (tail + piece)[-8:]
            # No text that we use holds '&', and a bare one, as in H&E, would stop the parser.
            yield piece.replace("&", "+")

    def _terms(self, element: Element) -> Terms:
        found: set[str] = set()
        for child in element.iter():
            if child.tag == _REF:
                found |= self.groups.get(child.get("ref"), frozenset())
            elif child.tag == _PARAM:
                found |= {child.get("accession", ""), child.get("name", "").strip().lower()}
        return frozenset(found)

    def _read_header(self, top: Element) -> None:
        self.named = top[0].tag.startswith(f"{{{_SPACE}}}")
        _add_namespace(top)
        self.groups = {group.get("id"): self._terms(group) for group in top.iter(_GROUP)}
        for content in top.iterfind(".//{*}fileContent"):
            self.content = self._terms(content)
        self.header = [dict(param.attrib) for param in top.iter(_PARAM)]

    def _repair(self, spectrum: Element, count: int) -> None:
        if count == 1:
            self.first = self._terms(spectrum)
        for param in spectrum.iter(_PARAM):
            if param.get("accession") in _WHOLE_NUMBERS:
                value = param.get("value", "")
                if len(value) > 15 or not value.isdecimal():
                    param.set("value", self._whole(param, count))
        extras = [-1, 0, -1, 0]
        for array in spectrum.iter(_ARRAY):
            key, size, link = [], 0, None
            for child in array:
                accession = child.get("accession")
                if accession == _BYTES:
                    size = int(child.get("value", 0))
                elif child.tag == _REF:
                    link = child if link is None else link
                    key.append(child.get("ref"))
                elif accession and accession not in _WHOLE_NUMBERS:
                    key += [accession, child.get("name")]
            kind, layout = self.known.get(tuple(key)) or self._learn(tuple(key), array)
            (ElementTree.SubElement(array, _REF) if link is None else link).set("ref", str(kind))
            if kind is not None:
                extras[2 * kind : 2 * kind + 2] = layout, size
        if extras[0] < 0 or extras[2] < 0:
            raise InputError(
                f"{self.path}: spectrum {count} lacks an m/z or an intensity array. "
                "Export it again."
            )
        self.extras += extras
        if count == 1:  # pyimzML converts every term of the first spectrum, and may fail at one
            for parent in list(spectrum.iter()):
                parent[:] = [c for c in parent if _is_needed(c, parent)]

    def _learn(self, key: tuple[Any, ...], array: Element) -> tuple[int | None, int]:
        terms = self._terms(array)
        marks = ({"MS:1000514", "m/z array"}, {"MS:1000515", "intensity array"})
        kind = next((kind for kind, mark in enumerate(marks) if mark & terms), None)
        self.known[key] = kind, len(self.descriptions)
        self.descriptions.append(terms)
        return self.known[key]

    def _whole(self, param: Element, count: int) -> str:
        """R writes a round offset as 1.156e+09."""
        text = param.get("value", "")
        try:
            if float(text).is_integer() and abs(float(text)) < 1e15:
                return str(int(float(text)))
        except ValueError:
            pass
        raise InputError(
            f"{self.path}: spectrum {count} gives {text[:30]!r} as its "
            f"{param.get('name', 'position')}, which is not a usable whole number. Export it again."
        )


def _open_list(top: Element) -> Element | None:
    """The list of spectra, once the parser has reached it, in mzML or indexedmzML."""
    found = top.find("*/{*}run/{*}spectrumList")
    return top.find("*/{*}mzML/{*}run/{*}spectrumList") if found is None else found


def _add_namespace(element: Element) -> None:
    for child in element.iter():
        child.tag = f"{{{_SPACE}}}{child.tag.rpartition('}')[2]}"


def _is_needed(child: Element, parent: Element) -> bool:
    if child.tag == _REF:
        return parent.tag == _ARRAY and child is parent.find(_REF)
    return len(child) > 0 or child.get("accession") in _WHOLE_NUMBERS


def read_index(path: Path) -> Index:
    # Every byte is a Latin-1 letter, so a wrong declaration cannot matter.
    encoding = marked_encoding(first_bytes(path)) or "latin-1"
    with (
        reading(path, "imzML"),
        path.open(encoding=encoding, errors="replace", newline="") as stream,
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore")
        parser = _GuardedParser.__new__(_GuardedParser)
        try:
            parser.__init__(path, stream)  # type: ignore[misc]
        except (TypeError, AttributeError):
            raise InputError(
                f"{path}: spectrum {len(parser.coordinates) + 1} lacks its position, or the "
                "offset or length of an array. Export it again."
            ) from None
        extras = np.array(parser.extras, np.int64).reshape(-1, 2, 2)
        return Index(
            coordinates=np.array(parser.coordinates, np.int64),
            offsets=np.array([parser.mzOffsets, parser.intensityOffsets], np.int64).T,
            lengths=np.array([parser.mzLengths, parser.intensityLengths], np.int64).T,
            sizes=extras[:, :, 1],
            layouts=extras[:, :, 0],
            descriptions=parser.descriptions,
            header=parser.header,
            terms=parser.first | parser.content,
        )
