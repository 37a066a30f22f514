"""Simulated input files, which also show how real ones are laid out."""

import os
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from .._core.errors import InputError, check_choice


def write_example(method: str, folder: str | os.PathLike | None = None) -> list[Path]:
    """Write simulated input files for one method, and return their paths.

    Parameters
    ----------
    method : {"fold-change", "colocalize", "markers", "meet-in-the-middle", "pls-da"}
        The your-data notebook of that name says what is true in its files.
    folder : path, optional
        By default a new temporary folder. No file is overwritten.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     [path.name for path in write_example("markers", folder)]
    ['intensities.csv', 'taxonomy.csv']
    """
    check_choice("method", method, _EXAMPLES)
    root = Path(tempfile.mkdtemp(prefix="msibook-") if folder is None else folder).expanduser()
    tables = {root / f"{name}.csv": table for name, table in _EXAMPLES[method]().items()}
    for path in tables:
        if path.exists():
            raise InputError.of("saving.example_exists", path=path)
    root.mkdir(parents=True, exist_ok=True)
    for path, table in tables.items():
        table.to_csv(path, index=False, float_format="%.6g")
    return list(tables)


def _fold_change() -> dict[str, pd.DataFrame]:
    from ..convolution import simulate_study

    changes = [3, 1, 1, 1 / 3, 1, 1]
    pixels = simulate_study(fold_change=changes, latent_sd=0.3, roi_sd=0.1, zeros=0.15, seed=0)
    return {"pixels": pixels}


def _colocalize() -> dict[str, pd.DataFrame]:
    from ..colocalization import simulate_maps

    image = simulate_maps(seed=0)
    return {"pixels": image.obs[["x", "y"]].join(image.to_df())}


def _markers() -> dict[str, pd.DataFrame]:
    from ..markers import simulate_isolates

    intensities, taxonomy, _ = simulate_isolates(markers_per_taxon=1, n_noise=74, seed=0)
    tables = {"intensities": intensities, "taxonomy": taxonomy}
    return {name: table.rename_axis("isolate").reset_index() for name, table in tables.items()}


def _meet_in_the_middle() -> dict[str, pd.DataFrame]:
    from ..chemometrics import simulate_cohort

    cohort = simulate_cohort(seed=0)
    return {
        "exposures": cohort.exposures.reset_index(),
        "metabolites": cohort.metabolites.reset_index(),
        "samples": pd.concat(
            [cohort.outcome, cohort.strata, cohort.confounders], axis=1
        ).reset_index(),
    }


def _pls_da() -> dict[str, pd.DataFrame]:
    rng, people, width = np.random.default_rng(0), 48, 60
    ill = np.arange(people) % 2 == 1
    shared = rng.normal(size=(people, 3)) @ rng.normal(0, 0.15, (3, width))
    levels = rng.normal(10, 1, width) + shared + rng.normal(0, 0.3, (people, width))
    levels[ill, :6] += [0.6, 0.5, 0.4, -0.6, -0.5, -0.4]
    person = np.repeat(np.arange(people), 2)
    ids = pd.Index([f"s{i + 1:02}" for i in range(len(person))], name="sample")
    names = [f"m{j + 1:02}" for j in range(width)]
    metabolites = pd.DataFrame(rng.normal(levels[person], 0.1), ids, names)
    samples = pd.DataFrame(
        {
            "person": [f"p{k + 1:02}" for k in person],
            "diagnosis": np.where(ill[person], "patient", "control"),
        },
        ids,
    )
    return {"metabolites": metabolites.reset_index(), "samples": samples.reset_index()}


_EXAMPLES = {
    "fold-change": _fold_change,
    "colocalize": _colocalize,
    "markers": _markers,
    "meet-in-the-middle": _meet_in_the_middle,
    "pls-da": _pls_da,
}
