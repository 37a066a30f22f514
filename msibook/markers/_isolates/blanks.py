"""What the blanks in a table mean: "not detected", or "not measured". Features are in rows."""

from typing import NamedTuple

import numpy as np
from scipy import special, stats

from ..._core.arrays import runs
from ..._core.findings import Finding
from ..._core.stats import benjamini_hochberg, row_medians
from .taxonomy import Rank, group_sums, lineage_codes

# Random gaps should almost never be read as zeros, so each test of the blanks is strict.
_LEVEL = 0.001
# Under a detection limit nearly every feature is lower beside its blanks; otherwise half are.
_LOWER_BESIDE_BLANKS = 0.75
# The rank correlation of features' medians with their blanks, where one limit causes most blanks.
_WEAK_FEATURES_BLANK = -0.5
# An export that writes 0 for "not detected" does so often. Fewer zeros may be rounding.
_ZEROS_PER_BLANK = 0.05
# A molecule's isotopes and adducts are blank together, but seldom as many as ten of them.
_FEATURES_IN_A_BLOCK = 10
# Accidents do not empty most of a table, whereas a detection limit often does.
_MOSTLY_BLANK = 2 / 3
_DOUBTFUL_SHARE = 1 / 2  # they seldom empty even this much
_FEATURES_AT_ONCE = 1000  # bounds the memory of a table of features by taxa
_STRAY_SHARE = 0.1  # of the other isolates may show a feature that is confined to a taxon


class Blanks(NamedTuple):
    """How a table's blanks were read."""

    missing: str  # "omit" or "zero"
    fill: float  # what stands for zero
    notes: list[Finding]  # what was done, and why
    warnings: list[Finding]  # the risk in that, unless the user chose zeros


def read_blanks(
    spectra: np.ndarray, values: np.ndarray, ranks: list[Rank], missing: str, variant: str
) -> Blanks:
    """Decide for the whole table, since one program wrote all its blanks.

    ``values`` has a column an isolate: the mean of its ``spectra``, blank where they all are.
    """
    blank = fillable(spectra)
    if not blank.any():
        return Blanks("omit" if missing == "auto" else missing, 0.0, [], [])
    share = blank.sum() / (blank.sum() + np.count_nonzero(~np.isnan(spectra)))
    fill = min(float(np.nanmin(spectra)), 0.0)  # on a log scale, zero is not low

    measured = ~np.isnan(values).all(axis=0)
    values, lineages = values[:, measured], lineage_codes(ranks)[measured]
    codes = [rank.codes[measured] for rank in ranks]
    following = _follow_taxa(np.isnan(values), codes) | _confined(~np.isnan(values), codes)
    if missing != "auto":
        reason = None
    elif variant == "published":
        missing, reason = "omit", "published"
    elif _lower_beside_blanks(values[following], lineages) or _weak_features_blank(values):
        missing, reason = "zero", "low"
    elif np.count_nonzero(spectra == 0) > _ZEROS_PER_BLANK * blank.sum():
        missing, reason = "omit", "zeros"
    elif not following.any():
        missing, reason = ("zero", "most") if share > _MOSTLY_BLANK else ("omit", "random")
    elif _in_blocks(np.isnan(values[following])) and not _own_features(values, lineages):
        missing, reason = "omit", "blocks"
    else:
        missing, reason = "zero", "taxa"

    done = "omitted" if missing == "omit" else "lowest" if fill else "zeros"
    why = Finding(f"library_blanks.since_{reason}") if reason else ""
    note = Finding(f"library_blanks.{done}", percent=100 * share, fill=fill, why=why)
    signs = []
    if following.any() and (reason or missing == "omit"):
        signs.append(Finding("library_blanks.follow_taxa", features=following.sum()))
    elif share > _DOUBTFUL_SHARE and reason:
        signs.append(Finding("library_blanks.over_half"))
    risks = [Finding(f"library_blanks.risk_of_{missing}", sign=sign) for sign in signs]
    return Blanks(missing, fill, [note], risks)


def fillable(spectra: np.ndarray) -> np.ndarray:
    """The blanks that may mean "not detected". A spectrum with no value at all was not measured."""
    blank = np.isnan(spectra)
    return blank & ~blank.all(axis=0)


def _follow_taxa(blank: np.ndarray, ranks: list[np.ndarray]) -> np.ndarray:
    """The features of which some taxon has too many blanks for chance, or too few.

    Fisher's exact test is made of each feature's most surprising taxon against the other isolates,
    with Bonferroni's correction for the taxa and Benjamini and Hochberg's for the features.
    """
    n, total, p = blank.shape[1], blank.sum(axis=1), np.full(len(blank), np.nan)
    tested = np.flatnonzero((total > 0) & (total < n))
    for rows in (tested[run] for run in runs(len(tested), _FEATURES_AT_ONCE)):
        sizes, counts = _count_by_taxon(blank[rows], ranks)
        # The hypergeometric probability, but for a factor that all of a feature's taxa share.
        log_ways = _log_choose(sizes, counts) + _log_choose(n - sizes, total[rows, None] - counts)
        taxon = log_ways.argmin(axis=1)
        count = counts[np.arange(len(rows)), taxon]
        chance = stats.hypergeom(n, total[rows], sizes[taxon])
        p[rows] = 2 * len(sizes) * np.minimum(chance.cdf(count), chance.sf(count - 1))
    return benjamini_hochberg(np.minimum(p, 1)) <= _LEVEL


def _confined(seen: np.ndarray, ranks: list[np.ndarray]) -> np.ndarray:
    """The features seen in all of one taxon and hardly elsewhere, if chance would give far fewer.

    In a small library no single feature can pass Fisher's test, but many together are telling.
    """
    n, found, expected = seen.shape[1], [], 0.0
    for block in (seen[run] for run in runs(len(seen), _FEATURES_AT_ONCE)):
        sizes, counts = _count_by_taxon(block, ranks)
        total = block.sum(axis=1)
        strays = total[:, None] - sizes
        few_strays = (strays >= 0) & (strays <= _STRAY_SHARE * (n - sizes))
        possible = few_strays & (sizes >= 3) & (sizes < n)
        found.append((possible & (counts == sizes)).any(axis=1))
        feature, taxon = np.nonzero(possible)
        log_ways = _log_choose(n - sizes[taxon], strays[possible])
        expected += np.exp(log_ways - _log_choose(n, total[feature])).sum()
    confined = np.concatenate(found)
    return confined & (stats.poisson.sf(confined.sum() - 1, expected) <= _LEVEL)


def _count_by_taxon(flags: np.ndarray, ranks: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """For the taxa of all ranks: their numbers of isolates, and of each feature's flags."""
    sizes = np.concatenate([np.bincount(codes[codes >= 0]) for codes in ranks])
    counts = np.hstack([group_sums(flags, codes, codes.max() + 1) for codes in ranks])
    return sizes, counts.astype(int)


def _log_choose(items: np.ndarray | int, chosen: np.ndarray) -> np.ndarray:
    log_factorial = special.gammaln(np.arange(np.max(items, initial=0) + 1) + 1)
    return log_factorial[items] - log_factorial[chosen] - log_factorial[items - chosen]


def _lower_beside_blanks(values: np.ndarray, lineages: np.ndarray) -> bool:
    """Whether, in most features, the few values of mostly blank taxa are the lower ones."""
    seen = ~np.isnan(values)
    sizes = np.bincount(lineages)
    mostly_blank = (group_sums(seen, lineages, len(sizes)) <= sizes / 2)[:, lineages]
    order = stats.rankdata(np.where(seen, values, np.inf), axis=1)
    centred = order - (seen.sum(axis=1, keepdims=True) + 1) / 2
    excess = np.where(seen & mostly_blank, centred, 0).sum(axis=1)
    lower, compared = np.count_nonzero(excess < 0), np.count_nonzero(excess)
    p = stats.binom.sf(lower - 1, compared, 0.5)  # a sign test
    return bool(p <= _LEVEL and lower >= _LOWER_BESIDE_BLANKS * compared)


def _weak_features_blank(values: np.ndarray) -> bool:
    """Whether the features with lower values have more blanks, as under one limit for all."""
    values = values[~np.isnan(values).all(axis=1)]
    blanks, level = np.isnan(values).sum(axis=1), row_medians(values)
    if len(values) < 3 or np.ptp(blanks) == 0 or np.ptp(level) == 0:
        return False
    rho, p = stats.spearmanr(blanks, level, alternative="less")
    return bool(p <= _LEVEL and rho <= _WEAK_FEATURES_BLANK)


def _in_blocks(blank: np.ndarray) -> bool:
    """Whether a typical feature shares its pattern of blanks with many others.

    With r the correlation between two features' blanks, a feature shares its pattern with the sum
    of r squared over all features: a count that a few stray blanks hardly change.
    """
    centred = blank - blank.mean(axis=1, keepdims=True)
    unit = centred / np.linalg.norm(centred, axis=1, keepdims=True)
    # The same sum as over pairs of features, from the matrix of isolates by isolates.
    sharing = ((unit.T @ unit) ** 2).sum() / len(blank)
    return bool(round(sharing) >= _FEATURES_IN_A_BLOCK)


def _own_features(values: np.ndarray, lineages: np.ndarray) -> bool:
    """Whether most of the narrowest taxa have a feature that is blank in all the others.

    Batches would explain that only if each of those taxa had been a batch of its own.
    """
    sizes = np.bincount(lineages)
    counts = group_sums(~np.isnan(values), lineages, len(sizes))
    own = (counts == counts.sum(axis=1, keepdims=True)) & (counts > sizes / 2)
    return bool(own.any(axis=0).sum() > np.count_nonzero(sizes) / 2)
