"""The tests on pixels: of every pair of features, and of each feature alone."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.errors import check_choice, check_count
from .._core.findings import Finding
from .._core.result import Result
from .._core.seed import choose_seed
from ._maps.graph import graph_settings
from ._maps.parts import split_parts
from ._maps.sections import read_maps
from ._maps.target import add_target, mark_mask, read_target
from ._present.words import screen_found
from ._result import Colocalization
from ._statistic.pairs import Pairs
from ._tables import hazards
from ._tables.pixels import feature_table, pair_table


def colocalize(
    data: Any,
    *,
    features: Any = None,
    sample: str | None = None,
    target: Any = None,
    within: str | None = None,
    adjust: str | None = None,
    alternative: str = "greater",
    threshold: str = "sd",
    neighbours: int | None = None,
    radius: float | None = None,
    weighted: bool = False,
    null: str = "spatial",
    permutations: int = 1000,
    seed: int | None = None,
) -> Colocalization:
    r"""Test, for every pair of features, whether they are high in the same places.

    A pixel is hot for a feature if it is above the feature's threshold in its sample.
    With :math:`x_a` and :math:`x_b` the standardised indicators of hot pixels
    (see `binarise`) and :math:`w_{ij}` the weights of `neighbour_graph`,

    .. math:: H_{ab} = \sum_i \sum_j w_{ij} (x_{ai} x_{bj} + x_{bi} x_{aj}).

    Parameters
    ----------
    data : AnnData or DataFrame
        Ion images, or the result of `metabolite_scores`. Missing values take no part.
    features : list, optional
        The features to pair. The default is all.
    sample : str, optional
        The column that names each pixel's section. H is then summed over sections, and the test
        is about these sections. To generalise to others, call ``across_samples`` on the result.
    target : feature, str or mask, optional
        Pair every feature with this one alone, in time linear in their number. A region can be
        the target: as ``"column=label"``, a column of True and False, or one such value for each
        pixel. Its pixels are then the hot ones.
    within : str, optional
        The column that names each pixel's region. Each region of a section gets its own
        thresholds, and no edge joins two, so features that only share anatomy are unrelated.
    adjust : {None, "median"}
        ``"median"`` divides each pixel by its median ratio of a feature to that feature's median
        in the section (or region), over all the features in ``data``. This removes uneven
        matrix, stripes and drift, but also any real pattern that most features follow. A pixel
        in which most features are zero has no median, and counts as unmeasured.
    alternative : {"greater", "less", "two-sided"}
        Test for co-localization, for exclusion, or for either.
    threshold : {"sd", "otsu"}
        ``"sd"`` is the published threshold: the mean plus one standard deviation. It misses a
        feature that is high in over half of the tissue. ``"otsu"`` splits each feature's values
        into the two classes that differ most, whatever their sizes.
    neighbours, radius, weighted
        The graph, as in `neighbour_graph`. The default is the 8 nearest pixels, unweighted.
    null : {"spatial", "conditional", "permutation"}
        What H is compared with. ``"spatial"``: independent maps, each as smooth as the one
        observed. The other two are Harreman's published tests, by formula and by shuffling. They
        take one map to be unstructured, so they reject too often when both are smooth.
    permutations : int
        The number of shuffles for ``null="permutation"``.
    seed : int, optional
        Fixes the shuffles. The other two tests are not random.

    Returns
    -------
    Colocalization
        Its ``table`` has one row for each unordered pair, in the order of the features. With a
        target, it has one for each other feature, the strongest effect first.

        ``feature_a``, ``feature_b``
            The pair. A target is ``feature_a``.
        ``h_normalised``
            H scaled to lie between -1 and 1: the correlation between being hot for one feature
            and having a neighbour that is hot for the other.
        ``pearson``
            The correlation of the intensities, pixel by pixel, each standardised in its section
            (or region).
        ``dice``
            Twice the number of pixels that are hot for both, over the sum of those hot for each.
        ``manders_a``, ``manders_b``
            With a target only: the share of the intensity of ``feature_a`` that lies in the hot
            pixels of ``feature_b``, and the reverse. Missing if an intensity is negative.
        ``cosine``
            The median-thresholded cosine used by METASPACE, averaged over sections. It is 0 if
            the median filter leaves nothing of an image. It ignores ``within``.
        ``h``, ``z``
            H, and H divided by its standard deviation under the null. The permutation test
            reports the conditional test's ``z``.
        ``p``, ``q``
            The p-value, and its Benjamini-Hochberg adjustment over testable pairs. The spatial
            null allows for skew, so its ``p`` is not the normal tail of ``z``.
        ``effective_pixels``
            Spatial null only: the number of independent pixels that the pair of maps is worth.
        ``shared_transporters``, ``same_map``
            Metabolite scores only: how many genes enter both scores, and whether the two are
            built from exactly the same gene pairs. Such pairs are related by construction.
        ``isotopes``
            Features named by m/z only: whether their masses differ by one carbon-13 atom,
            within 15 ppm. Such a pair may be two peaks of one ion.
        ``status``
            ``"ok"``, or ``"untestable"`` if no section has hot pixels for both features. H and
            its test are then missing.

    Examples
    --------
    >>> from msibook.colocalization import simulate_maps
    >>> table = colocalize(simulate_maps(modules=[2], independent=2, seed=0)).table
    >>> table.loc[table["q"] < 0.05, ["feature_a", "feature_b"]].to_numpy().tolist()
    [['A1', 'A2']]
    """
    check_choice("null", null, ["spatial", "conditional", "permutation"])
    check_choice("alternative", alternative, ["greater", "less", "two-sided"])
    check_count("permutations", permutations, most=10_000_000)
    seed = choose_seed(seed)
    graph = graph_settings(neighbours, radius, weighted)

    aim, labels = None, []
    if target is not None:
        aim = read_target(data, target)
        features, labels = aim.beside(features), [] if aim.column is None else [aim.column]
    maps = read_maps(data, features, sample, within=within, adjust=adjust, labels=labels)
    cautions = hazards.weak_adjustment(maps)
    maps, position = (maps, None) if aim is None else add_target(maps, aim)
    pairs = Pairs.of(maps.features, position)
    parts = split_parts(maps, graph, threshold)
    if aim is not None and aim.mask is not None:
        mark_mask(parts, len(maps.features) - 1)
    if threshold == "sd":
        cautions += hazards.broad_features(parts, maps.features)

    name = None if position is None else maps.features[position]
    settings = {"null": null, "sample": sample, "target": name, "within": within, "adjust": adjust}
    settings |= {"alternative": alternative, "threshold": threshold, **graph}
    if null == "permutation":
        settings |= {"permutations": permutations, "seed": seed}
    table, dominated = pair_table(data, maps, parts, pairs, settings)
    if position is not None:
        order = hazards.ranking(table, alternative)
        table, pairs = table.iloc[order].reset_index(drop=True), replace(pairs, b=pairs.b[order])

    warnings = [hazards.shared_pattern(settings)] if dominated else []
    if null == "spatial":
        warnings += hazards.too_small(table, alternative)
    else:
        warnings.append(Finding("coloc_hazard.published_null", null=null))
    warnings += cautions + hazards.single_pixels(table)
    ever_hot = np.any([part.hot.any(axis=0) for part in parts], axis=0)
    untestable = [name for name, hot in zip(maps.features, ever_hot, strict=True) if not hot]
    return Colocalization(table, settings, untestable, warnings, maps, parts, pairs)


@dataclass(repr=False, eq=False)
class Screen(Result):
    """The result of `screen_features`, which lists the columns of ``table``."""

    table: pd.DataFrame
    settings: dict[str, Any]

    def summary(self) -> str:
        """How many features have a pattern."""
        return " ".join(screen_found(self.table))


def screen_features(
    data: Any,
    *,
    features: Any = None,
    sample: str | None = None,
    neighbours: int | None = None,
    radius: float | None = None,
    weighted: bool = False,
    within: str | None = None,
    adjust: str | None = None,
    threshold: str = "sd",
) -> Screen:
    r"""Test whether each feature's hot pixels lie next to each other.

    With :math:`x` the standardised indicator of `binarise` and :math:`S = W + W^\top` the
    symmetrised `neighbour_graph`, the statistic is :math:`H = x^\top S x / 2`. For an
    unstructured map its variance is :math:`\sum_{i<j} S_{ij}^2`. The p-value is a normal
    approximation, which is too small for a feature with only a handful of hot pixels.

    Parameters
    ----------
    data, features, sample, neighbours, radius, weighted, within, adjust, threshold
        As in `colocalize`.

    Returns
    -------
    Screen
        Its ``table`` has one row a feature: ``feature``; ``hot_pixels``, their number; ``h``,
        ``z``, ``p`` (upper tail) and ``q``; ``h_normalised``, the correlation between
        neighbours; and ``status``, which is ``"ok"`` or ``"untestable"``.

    Examples
    --------
    >>> from msibook.colocalization import simulate_maps
    >>> screen_features(simulate_maps(seed=0))
    8 of 8 testable features have a spatial pattern at q < 0.05.
    """
    options = graph_settings(neighbours, radius, weighted)
    maps = read_maps(data, features, sample, within=within, adjust=adjust)
    table = feature_table(maps.features, split_parts(maps, options, threshold))
    settings = {"sample": sample, "within": within, "adjust": adjust, "threshold": threshold}
    return Screen(table, settings | options)
