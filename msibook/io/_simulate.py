"""A small study written as instrument files, for trying the readers."""

from pathlib import Path

import numpy as np
import pandas as pd

from .._core.errors import InputError, check_count
from ._guard import FilePath

# m/z, height on the tissue, and height off it. The second ion belongs to the matrix.
_IONS = np.array(
    [
        (703.575, 300, 3), (712.100, 60, 150), (725.557, 150, 2), (734.569, 400, 4),
        (756.551, 250, 3), (760.585, 900, 9), (782.567, 500, 5), (798.541, 700, 7),
    ]
)  # fmt: skip
_CHANGED, _FOLD = 3, 2.0
_WIDTH_PPM = 25  # a peak's standard deviation


def simulate_files(
    folder: FilePath, *, subjects: int = 4, side: int = 20, seed: int | None = None
) -> Path:
    """Write a simulated study as imzML files, annotation tables and a sample sheet.

    Each subject has one round section on a square of background, half tumour and half stroma.
    The profile spectra hold seven ions of the tissue and one of the matrix (m/z 712.100). Only
    m/z 734.569 differs between the halves: it is twice as high in the tumour. The overall signal
    varies between slides and between pixels, and rises by half from the stroma to the tumour, as
    an uneven coat of matrix would make it.

    Parameters
    ----------
    folder : path
        Where to write. No file there is overwritten.
    subjects : int
        The number of images.
    side : int
        Pixels along each side of an image.
    seed : int, optional
        The same seed gives the same spectra.

    Returns
    -------
    Path
        The sample sheet, for `msibook.read_study`.
    """
    from pyimzml.ImzMLWriter import ImzMLWriter

    check_count("subjects", subjects, most=100_000)
    check_count("side", side, 4, most=10_000)
    rng, root = np.random.default_rng(seed), Path(folder).expanduser()
    names = [f"mouse{n + 1}" for n in range(subjects)]
    files, regions = [f"{name}.imzML" for name in names], [f"{name}-regions.csv" for name in names]
    for name in ["samples.csv", *files, *regions, *(f"{name}.ibd" for name in names)]:
        if (root / name).exists():
            raise InputError.of("image.exists", path=root / name)
    root.mkdir(parents=True, exist_ok=True)
    axis = 700 * np.exp(np.arange(8000) * 17e-6)
    shapes = np.exp(-0.5 * ((axis / _IONS[:, :1] - 1) * 1e6 / _WIDTH_PPM) ** 2)
    y, x = np.indices((side, side)).reshape(2, -1) + 1
    centre = (side + 1) / 2
    on_tissue, tumour = np.hypot(x - centre, y - centre) < 0.42 * side, x > centre
    for name, file, table in zip(names, files, regions, strict=True):
        heights = np.where(on_tissue[:, None], _IONS[:, 1], _IONS[:, 2])
        heights[on_tissue & tumour, _CHANGED] *= _FOLD
        heights *= rng.lognormal(0, 0.05, (2, len(_IONS)))[tumour.astype(int)]
        heights *= rng.lognormal(0, 0.15, heights.shape)
        gain = rng.lognormal(0, 0.3) * rng.lognormal(0, 0.15, len(x)) * np.where(tumour, 1.5, 1)
        with ImzMLWriter(
            str(root / file), mode="continuous", spec_type="profile", polarity="positive"
        ) as writer:
            for k in range(len(x)):
                spectrum = gain[k] * (heights[k] @ shapes + rng.exponential(0.2, len(axis)))
                writer.addSpectrum(axis, spectrum, (int(x[k]), int(y[k]), 1))
        tissue = np.where(tumour, "tumour", "stroma")
        labels = pd.DataFrame({"x": x, "y": y, "roi": [f"{name} {t}" for t in tissue]})
        labels.assign(tissue=tissue).to_csv(root / table, index=False)
    sheet = pd.DataFrame({"file": files, "annotations": regions, "subject": names})
    sheet.to_csv(root / "samples.csv", index=False)
    return root / "samples.csv"
