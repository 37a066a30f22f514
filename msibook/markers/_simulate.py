"""A library of isolates, and an infected tissue, whose truth is known."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from .._core.errors import InputError, check_count, check_fraction, check_positive
from .._core.seed import choose_seed
from ._tissue.scores import marker_list


def simulate_isolates(
    *,
    branching: Mapping[str, int] | None = None,
    isolates: int | tuple[int, int] = (4, 8),
    markers_per_taxon: int = 4,
    n_noise: int = 200,
    fold_change: float = 10.0,
    prevalence: float = 1.0,
    sd: float = 0.25,
    missing: float = 0.0,
    seed: int | None = None,
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """Simulate a library of isolates with markers planted at every rank.

    Each intensity is its feature's baseline times log-normal noise, and times ``fold_change`` if
    the feature is a marker that the isolate makes.

    Parameters
    ----------
    branching : dict, optional
        The ranks, broadest first, and how many taxa each has within one parent. The default,
        ``{"Phylum": 2, "Genus": 3, "Species": 3}``, gives 18 species.
    isolates : int or (int, int)
        Isolates in each taxon of the last rank, or the limits of a random number.
    markers_per_taxon : int
        Markers planted for every taxon of every rank.
    n_noise : int
        Features unrelated to the taxonomy.
    fold_change : float
        How many times higher a marker is in the isolates that make it.
    prevalence : float
        The chance that an isolate of the marked taxon makes the marker.
    sd : float
        The standard deviation of the noise, in natural logs.
    missing : float
        The chance that a value is missing.
    seed : int, optional
        Fixes the random numbers.

    Returns
    -------
    intensities : DataFrame
        Isolates by features, which are named by m/z.
    taxonomy : DataFrame
        Isolates by ranks. "Species 2.1.3" is a child of "Genus 2.1".
    truth : DataFrame
        ``feature``, ``rank`` and ``taxon`` of each planted marker.

    Examples
    --------
    >>> intensities, taxonomy, truth = simulate_isolates(isolates=5, seed=0)
    >>> intensities.shape, taxonomy.shape, len(truth)
    ((90, 304), (90, 3), 104)
    """
    branching = {"Phylum": 2, "Genus": 3, "Species": 3} if branching is None else branching
    if not isinstance(branching, Mapping) or not branching:
        raise InputError.of("marker_simulation.branching")
    for rank, count in branching.items():
        check_count(f"branching[{rank!r}]", count)
    limits: Any = isolates if isinstance(isolates, tuple | list) else (isolates, isolates)
    if len(limits) != 2:
        raise InputError.of("marker_simulation.isolates", value=isolates)
    check_count("isolates", limits[0])
    check_count("The upper limit of isolates", limits[1], least=limits[0])
    check_count("markers_per_taxon", markers_per_taxon, least=0, most=100_000)
    check_count("n_noise", n_noise, least=0 if markers_per_taxon else 1, most=1_000_000)
    check_positive("fold_change", fold_change)
    check_positive("sd", sd)
    check_fraction("prevalence", prevalence)
    check_fraction("missing", missing)
    rng = np.random.default_rng(choose_seed(seed))

    paths = list(product(*[map(str, range(1, count + 1)) for count in branching.values()]))
    lineages = pd.DataFrame()
    for depth, rank in enumerate(branching, 1):
        lineages[rank] = [f"{rank} {'.'.join(path[:depth])}" for path in paths]
    sizes = rng.integers(limits[0], limits[1] + 1, len(paths))
    taxonomy = lineages.loc[lineages.index.repeat(sizes)]
    taxonomy.index = pd.Index([f"isolate {i + 1}" for i in range(len(taxonomy))], name="isolate")

    planted = [(rank, taxon) for rank in branching for taxon in lineages[rank].unique()]
    planted = [pair for pair in planted for _ in range(markers_per_taxon)]
    n_features = len(planted) + n_noise
    mz = np.linspace(200, 1000, n_features, endpoint=False)
    mz += rng.uniform(0, 400 / n_features, n_features)
    names = [f"{value:.4f}" for value in mz]
    columns = rng.permutation(n_features)[: len(planted)]
    values = rng.lognormal(0, 0.5, n_features) * rng.lognormal(0, sd, (len(taxonomy), n_features))
    for column, (rank, taxon) in zip(columns, planted, strict=True):
        makes = (taxonomy[rank] == taxon).to_numpy() & (rng.random(len(taxonomy)) < prevalence)
        values[makes, column] *= fold_change
    values[rng.random(values.shape) < missing] = np.nan
    truth = pd.DataFrame(planted, columns=["rank", "taxon"])
    truth.insert(0, "feature", [names[column] for column in columns])
    return pd.DataFrame(values, index=taxonomy.index, columns=names), taxonomy, truth


def simulate_infection(
    markers: Any,
    colonies: Mapping[str, Sequence[str]],
    *,
    side: int = 60,
    radius: float = 7.0,
    fold_change: float = 10.0,
    dropout: float = 0.2,
    mass_error: float = 2.0,
    n_host: int = 30,
    seed: int | None = None,
) -> pd.DataFrame:
    """Simulate a square image of tissue with round colonies of bacteria.

    Every marker has a peak with a log-normal background. Inside a colony, the markers of its taxa
    are raised. Host peaks vary smoothly across the tissue.

    Parameters
    ----------
    markers : TaxonMarkers or DataFrame
        ``feature`` (an m/z), ``rank`` and ``taxon`` of the markers.
    colonies : dict
        Each colony's name, and the taxa whose markers it makes: usually a species and its
        ancestors. Colonies are spaced round a circle; leave it empty for sterile tissue.
    side, radius : int, float
        The side of the image and the radius of a colony, in pixels.
    fold_change : float
        How many times higher a marker is inside a colony.
    dropout : float
        The chance that a pixel of a colony shows only background for a marker.
    mass_error : float
        The standard deviation of the error in each peak's m/z, in ppm.
    n_host : int
        The number of host peaks.
    seed : int, optional
        Fixes the random numbers.

    Returns
    -------
    DataFrame
        ``x``, ``y``, ``colony`` (its name, or ``"none"``) and one column a peak, named by m/z.

    Examples
    --------
    >>> truth = simulate_isolates(seed=0)[2]
    >>> image = simulate_infection(truth, {"abscess": ["Genus 1.2", "Species 1.2.1"]}, seed=0)
    >>> image["colony"].unique().tolist()
    ['none', 'abscess']
    """
    listed = marker_list(markers)
    if not isinstance(colonies, Mapping):
        raise InputError.of("marker_simulation.colonies")
    check_count("side", side, least=2, most=10_000)
    check_count("n_host", n_host, least=0, most=1_000_000)
    check_positive("radius", radius)
    check_positive("fold_change", fold_change)
    check_fraction("dropout", dropout)
    if mass_error != 0:
        check_positive("mass_error", mass_error)
    rng = np.random.default_rng(choose_seed(seed))

    y, x = np.indices((side, side)).reshape(2, -1)
    values = rng.lognormal(0, 0.4, (side * side, len(listed) + n_host))
    colony = np.full(side * side, "none", object)
    for number, (name, taxa) in enumerate(colonies.items()):
        taxa = [taxa] if isinstance(taxa, str) else list(taxa)
        made = np.flatnonzero(listed["taxon"].isin(taxa))
        if not len(made):
            raise InputError.of("marker_simulation.no_marker", colony=name, taxa=taxa)
        centre = side * (0.5 + 0.5j + 0.27 * np.exp(2j * np.pi * (number / len(colonies) + 0.1)))
        inside = np.flatnonzero(np.abs(x + 1j * y - centre) <= radius)
        colony[inside] = name
        shown = rng.random((len(inside), len(made))) >= dropout
        values[np.ix_(inside, made)] *= np.where(shown, fold_change, 1)
    waves = np.column_stack([x, y]) @ rng.normal(0, 6 / side, (2, n_host))
    values[:, len(listed) :] *= 10 * np.exp(np.sin(waves + rng.uniform(0, 2 * np.pi, n_host)))

    mz = listed["mz"].to_numpy() * (1 + 1e-6 * rng.normal(0, mass_error, len(listed)))
    mz = np.concatenate([mz, rng.uniform(200, 1000, n_host)]).round(5)
    mz, first = np.unique(mz, return_index=True)
    peaks = pd.DataFrame(values[:, first], columns=[f"{value:.5f}" for value in mz])
    return pd.concat([pd.DataFrame({"x": x, "y": y, "colony": colony}), peaks], axis=1)
