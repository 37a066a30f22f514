"""Blanks and replicates: what the search gets right, and when it warns."""

import warnings

import numpy as np
import pandas as pd
from _record import record

from msibook import InputWarning, datasets, taxon_markers
from msibook.markers import simulate_isolates

LIBRARIES = 50


def limit_for_all(limit):
    return lambda values, taxonomy, truth, rng: values > limit


def limit_for_each(values, taxonomy, truth, rng):
    """Twice each feature's background, so that a feature's level says nothing of its blanks."""
    return values > 2 * values.quantile(0.25)


def only_in_the_taxon(values, taxonomy, truth, rng):
    kept = pd.DataFrame(True, values.index, values.columns)
    for marker in truth.itertuples():
        kept[marker.feature] = taxonomy[marker.rank] == marker.taxon
    return kept.to_numpy()


def at_random(share):
    return lambda values, taxonomy, truth, rng: rng.random(values.shape) > share


def by_batch(batches):
    """Half of the features were not measured in a random half of the batches."""

    def kept(values, taxonomy, truth, rng):
        batch = batches(taxonomy, rng)
        n_features = values.shape[1]
        lost = (rng.random((batch.max() + 1, n_features)) < 0.5) & (rng.random(n_features) < 0.5)
        return ~lost[batch]

    return kept


def both(first, second):
    return lambda *library: np.asarray(first(*library)) & np.asarray(second(*library))


MIXED = by_batch(lambda taxonomy, rng: rng.integers(4, size=len(taxonomy)))
IN_ORDER = by_batch(lambda taxonomy, rng: np.arange(len(taxonomy)) * 4 // len(taxonomy))
GENERA = by_batch(lambda taxonomy, rng: pd.factorize(taxonomy["Genus"])[0])
SPECIES = by_batch(lambda taxonomy, rng: pd.factorize(taxonomy["Species"])[0])
BLANKS = {
    "Not detected: one limit for all features": limit_for_all(3),
    "Not detected: a limit for each feature": limit_for_each,
    "Not detected: markers absent from other taxa": only_in_the_taxon,
    "Not detected: 4 species of 3 isolates": only_in_the_taxon,
    "At random, 10%": at_random(0.1),
    "At random, 40%": at_random(0.4),
    "At random, 30%: 4 species of 3 isolates": at_random(0.3),
    "By batch: taxa mixed over 4 batches": MIXED,
    "By batch: 4 batches in taxonomic order": IN_ORDER,
    "By batch: one batch a genus": GENERA,
    "By batch: one batch a species": SPECIES,
    "One batch a genus, and 10% at random": both(GENERA, at_random(0.1)),
    "Not detected, and 10% at random": both(limit_for_all(3), at_random(0.1)),
    "Not detected, and one batch a genus": both(limit_for_all(1), GENERA),
}


def score(found, truth):
    """Percentages of planted markers that are right and wrong, and of null features that pass."""
    called = found.table.set_index("feature")["taxon"]
    planted = called[truth["feature"]]
    right = planted.fillna("").to_numpy() == truth["taxon"].to_numpy()
    wrong = planted.notna().to_numpy() & ~right
    return 100 * np.array([right.mean(), wrong.mean(), called.drop(planted.index).notna().mean()])


def blanks():
    rows = []
    for case, kept in BLANKS.items():
        size = {"branching": {"Species": 4}, "isolates": 3} if "4 species" in case else {}
        scores, as_zeros, warned = [], 0, 0
        for seed in range(LIBRARIES):
            values, taxonomy, truth = simulate_isolates(seed=seed, **size)
            values = values.where(kept(values, taxonomy, truth, np.random.default_rng([seed, 1])))
            found = {
                m: taxon_markers(values, taxonomy, missing=m) for m in ("auto", "omit", "zero")
            }
            scores.append([score(search, truth) for search in found.values()])
            as_zeros += found["auto"].settings["missing"] == "zero"
            warned += any(one.kind.startswith("library_blanks.") for one in found["auto"].warnings)
        cells = ["{:.0f} / {:.1f} / {:.2f}".format(*row) for row in np.mean(scores, axis=0)]
        rows.append(
            {"Blanks": case}
            | dict(zip(["Default", '"omit"', '"zero"'], cells, strict=True))
            | {"Default took zeros": as_zeros, "Warned": warned}
        )
    return rows


def looks_replicated(found):
    return any(one.kind.startswith("library_isolates.") for one in found.warnings)


def replicated(seed, isolates, spectra, between, within, limit=0):
    """Null features that vary between isolates, and less between one isolate's spectra."""
    values, taxonomy, _ = simulate_isolates(
        isolates=isolates, markers_per_taxon=0, sd=between, seed=seed
    )
    rng = np.random.default_rng([seed, 1])
    ids = values.index.repeat(rng.choice(spectra, len(values)))
    values, taxonomy = (table.loc[ids].reset_index(drop=True) for table in (values, taxonomy))
    values *= rng.lognormal(0, within, values.shape)
    return values.where(values > limit, 0), taxonomy, ids


REPLICATES = {
    "1 isolate a species, in triplicate (sd 0.7, 0.1)": (1, [3], 0.7, 0.1),
    "The same, noisier replicates (0.5, 0.25)": (1, [3], 0.5, 0.25),
    "The same, replicates as varied as isolates (0.25, 0.25)": (1, [3], 0.25, 0.25),
    "The same, half the values zero (0.7, 0.1)": (1, [3], 0.7, 0.1, 1),
    "1 to 4 isolates, 1 to 5 spectra (0.5, 0.15)": ((1, 4), [1, 2, 3, 4, 5], 0.5, 0.15),
    "3 isolates, in triplicate (0.5, 0.1)": (3, [3], 0.5, 0.1),
    "3 isolates, in triplicate (0.5, 0.25)": (3, [3], 0.5, 0.25),
}


def replicates():
    rows = []
    for case, design in REPLICATES.items():
        runs = []
        for seed in range(LIBRARIES):
            values, taxonomy, ids = replicated(seed, *design)
            naive, named = (taxon_markers(values, taxonomy, isolate=i) for i in (None, ids))
            shares = [search.table["rank"].notna().mean() for search in (naive, named)]
            runs.append([*shares, looks_replicated(naive)])
        without, named, warned = np.mean(runs, axis=0)
        rows.append(
            {
                "Library": case,
                "Null features that pass (%)": round(100 * without, 2),
                "With isolate= (%)": round(100 * named, 2),
                "Warned without it": round(warned * LIBRARIES),
            }
        )
    return rows


def simulated(limit=0, species_sd=0, **options):
    def library(rng):
        values, taxonomy, _ = simulate_isolates(seed=int(rng.integers(2**31)), **options)
        species = pd.factorize(taxonomy["Species"])[0]
        values *= rng.lognormal(0, species_sd, values.shape)[species]
        return values.where(values > limit, 0), taxonomy

    return library


def sampled(values, taxonomy, size, noise=None):
    """Real rows; with ``noise``, each in triplicate with that log-normal error."""

    def library(rng):
        rows = np.repeat(rng.choice(len(values), size, replace=False), 3 if noise else 1)
        spectra = values[rows] * rng.lognormal(0, noise or 0, values[rows].shape)
        return spectra, taxonomy.iloc[rows].reset_index(drop=True)

    return library


def alarms():
    intensities, taxonomy = datasets.load_isolates()
    isolates = intensities.dropna().to_numpy(), taxonomy[intensities.notna().all(axis=1)]
    urine = datasets.load_sacurine()
    people = 10 ** urine[0].to_numpy(), urine[1][["sex"]]
    cases = [
        ("Simulated, 304 features", False, simulated()),
        ("Simulated, 26 features, all markers", False, simulated(markers_per_taxon=1, n_noise=0)),
        ("Simulated, 3 isolates a species, 80% zeros", False, simulated(limit=2, isolates=3)),
        ("Simulated, every feature varies by species (sd 0.25)", False, simulated(species_sd=0.25)),
        ("Simulated, every feature varies by species (sd 0.5)", False, simulated(species_sd=0.5)),
        ("Real isolates, 500 of 590 (17 features)", False, sampled(*isolates, 500)),
        ("Real isolates, 60 of 590", False, sampled(*isolates, 60)),
        ("Real urines, 60 of 183 people (109 features)", False, sampled(*people, 60)),
        ("Real isolates, 60, in simulated triplicate (sd 0.1)", True, sampled(*isolates, 60, 0.1)),
        ("Real urines, 60, in simulated triplicate (sd 0.1)", True, sampled(*people, 60, 0.1)),
        ("Real urines, 60, in simulated triplicate (sd 0.25)", True, sampled(*people, 60, 0.25)),
    ]
    rows = []
    for case, has_replicates, library in cases:
        libraries = (library(np.random.default_rng(seed)) for seed in range(LIBRARIES))
        warned = sum(looks_replicated(taxon_markers(*own)) for own in libraries)
        rows.append(
            {"Library": case, "Replicates": "yes" if has_replicates else "no", "Warned": warned}
        )
    return rows


def main():
    warnings.simplefilter("ignore", InputWarning)
    record("markers_blanks", blanks())
    record("markers_replicates", replicates())
    record("markers_alarms", alarms())


if __name__ == "__main__":
    main()
