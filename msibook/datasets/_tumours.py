"""MALDI images of two mouse breast tumours."""

from anndata import AnnData

from .._core.errors import InputError
from ..io import read_image
from ._fetch import fetch


def load_tumour(number: int = 5) -> AnnData:
    """Load tumour 2 or tumour 5: 9,999 pixels, 20 µm apart, by 99 m/z.

    Measured by Weissert et al. (2026), doi:10.17877/RTG2624-2026-MRKM1K1K, CC-BY 4.0.
    """
    if number not in (2, 5):
        raise InputError(f"The tumours are numbered 2 and 5, not {number!r}.")
    folder = fetch("tumours")
    return read_image(
        folder / f"ExampleTumor{number:.0f}-colData.csv",
        spots=folder / f"ExampleTumor{number:.0f}-Reg.csv",
    )
