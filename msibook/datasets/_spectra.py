"""The data sets that are images, or whole spectra."""

import gzip
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from .._core.errors import InputError
from ..io import read_bruker, read_image
from ._fetch import fetch

# The urothelial file is a Cardinal object with R byte code, which rdata cannot parse. Its checksum
# is fixed, so each vector is read from its place: the byte at which its big-endian values start.
_STARTS = {
    "intensity": 209_388,
    "mz": 15_162_854,
    "x": 15_180_851,
    "y": 15_193_467,
    "histology": 15_206_447,
    "sample_name": 15_263_336,
    "sample": 15_288_795,
}
_CORE_NAMES_START = 15_301_419
_PIXELS, _IONS = 3152, 593


def load_tumour(number: int = 5) -> AnnData:
    """Load tumour 2 or tumour 5: 9,999 pixels, 20 µm apart, by 99 m/z.

    Measured by Weissert et al. (2026), doi:10.17877/RTG2624-2026-MRKM1K1K, CC-BY 4.0.
    """
    if number not in (2, 5):
        raise InputError.of("datasets.tumour", number=number)
    folder = fetch("tumours")
    return read_image(
        folder / f"ExampleTumor{number:.0f}-colData.csv",
        spots=folder / f"ExampleTumor{number:.0f}-Reg.csv",
    )


def load_urothelial() -> AnnData:
    """Load the urothelial cancer study: 3,152 pixels of 41 tissue cores, by 593 m/z.

    These are MALDI-TOF images of tryptic peptides in two tissue microarrays. ``obs`` has ``x``
    and ``y`` in pixels, ``core``, ``slide``, and ``tissue``: the pathologist's label, ``"stroma"``
    or ``"tumour"``. ``var`` has ``mz``.

    Only 14 cores have both tissues; 17 have tumour alone and 10 stroma alone. Up to two pairs of
    cores may share a patient. The intensities are already normalised by the total ion current,
    whose values are not given, and 78.5% of them are zero.

    Measured by Guo, Föll, Volkmann, Enderle-Ammour, Bronsert, Schilling and Vitek (2020),
    doi:10.1093/bioinformatics/btaa436. Their repository has no licence file. The raw data are
    PRIDE PXD026459.
    """
    content = gzip.decompress((fetch("urothelial") / "bladder_cancer.rdata").read_bytes())

    def doubles(name: str, count: int) -> np.ndarray:
        return np.frombuffer(content, ">f8", count, _STARTS[name]).astype(float)

    def integers(name: str) -> np.ndarray:
        return np.frombuffer(content, ">i4", _PIXELS, _STARTS[name]).astype(int)

    def factor(name: str, levels: list[str]) -> pd.Categorical:
        return pd.Categorical.from_codes(integers(name) - 1, pd.Index(levels))  # R counts from 1

    obs = pd.DataFrame(
        {
            "x": integers("x"),
            "y": integers("y"),
            "core": factor("sample", _strings(content, _CORE_NAMES_START, 41)),
            "slide": factor("sample_name", ["TMA1", "TMA2"]),
            "tissue": factor("histology", ["stroma", "tumour"]),
        }
    )
    mz = doubles("mz", _IONS)
    return AnnData(
        doubles("intensity", _PIXELS * _IONS).reshape(_PIXELS, _IONS),
        obs=obs.rename(index=str),
        var=pd.DataFrame({"mz": mz}, index=[f"{value:.2f}" for value in mz]),
    )


def _strings(content: bytes, start: int, count: int) -> list[str]:
    """Consecutive R strings: each is four bytes of flags, four of length, and the text."""
    found = []
    for _ in range(count):
        length = int.from_bytes(content[start + 4 : start + 8], "big")
        found.append(content[start + 8 : start + 8 + length].decode())
        start += 8 + length
    return found


def load_bladder() -> AnnData:
    """Load the bladder: 260 x 134 pixels, some of them off the tissue, by 79 m/z.

    ``obs`` has ``x`` and ``y`` in pixels, and ``segment``: six regions, numbered from 1, that
    spatial shrunken centroids found in the same image. ``var`` has ``mz``. The pixels are 10 µm
    apart, and the spectra were normalised to their total ion current before peaks were picked.

    Measured by Römpp et al. (2010), doi:10.1002/anie.200905559, and processed by the authors of
    SpaMTP, whose repository has the MIT licence.
    """
    import rdata

    def read(node: Any, *path: str) -> Any:
        return rdata.conversion.convert(_find(node, *path))

    # Converting the whole Seurat object takes several times longer than picking out these parts.
    content = (fetch("bladder") / "bladder_annotated.RDS").read_bytes()
    seurat = rdata.parser.parse_data(content, extension=".rds").object
    assay = _find(seurat, "assays", "Spatial")
    values, rows, starts, shape = (
        read(assay, "layers", "counts", n) for n in ("x", "i", "p", "Dim")
    )
    x, y, segment = (read(seurat, "meta.data", name) for name in ("x_coord", "y_coord", "ssc"))
    mz = read(assay, "meta.data", "raw_mz")
    obs = pd.DataFrame({"x": x, "y": y, "segment": pd.Categorical(np.asarray(segment, int))})
    return AnnData(
        sparse.csc_array((values, rows, starts), shape=tuple(shape)).T.toarray(),
        obs=obs.rename(index=str),
        var=pd.DataFrame({"mz": mz}, index=[f"{value:.4f}" for value in mz]),
    )


def _find(node: Any, *path: str) -> Any:
    """Descend through the slots and named lists of a parsed R object."""
    from rdata.conversion import convert

    for name in path:
        slots, link = {}, node.attributes
        while link.tag is not None:  # attributes are a linked list
            slots[convert(link.tag)], link = link.value
        node = (
            slots[name] if name in slots else node.value[list(convert(slots["names"])).index(name)]
        )
    return node


def load_muscle() -> AnnData:
    """Load the counts of 1,011 spots of mouse muscle, five days after injury.

    ``x`` and ``y`` are in pixels of the slide's photograph; neighbouring spots are 100 µm apart.

    Measured by McKellar et al. (2021), doi:10.1038/s42003-021-02810-x, whose Dryad deposit is
    listed as CC0.
    """
    return read_image(fetch("muscle"))


def load_urine() -> tuple[pd.DataFrame, pd.DataFrame]:
    """Load 132 urine spectra at 700 MHz: 48 from people with type 2 diabetes, 84 from controls.

    Measured by Salek et al. (2007), doi:10.1152/physiolgenomics.00194.2006; MetaboLights MTBLS1.
    The two groups were run in different months, so status and batch cannot be told apart. People
    gave several samples (the 84 controls are 12 people), and there is no id for a person.

    Returns
    -------
    spectra : DataFrame
        A row for each sample and a column for each ppm value, as :func:`~msibook.io.read_bruker`
        gives them.
    samples : DataFrame
        With the same index: ``status`` (control or diabetes) and ``sex``.
    """
    folder = fetch("urine")
    spectra = read_bruker(folder)
    sheet = pd.read_csv(folder / "samples.txt", sep="\t", index_col="Sample Name")
    status = sheet["Factor Value[Metabolic syndrome]"].map(
        {"Control Group": "control", "type 2 diabetes mellitus": "diabetes"}
    )
    sex = sheet["Factor Value[Gender]"].str.split().str[0].str.lower()
    return spectra, pd.DataFrame({"status": status, "sex": sex}).reindex(spectra.index)
