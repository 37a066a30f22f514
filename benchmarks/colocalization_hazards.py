"""Modules, shared patterns, regions, exclusion and broad ions. Needs the tumours and bladder."""

import sys

import numpy as np
import pandas as pd
from _record import record
from colocalization_calibration import window

import msibook as mb
from msibook.colocalization import simulate_maps

IONS, STUDIES = 40, 20  # a study has 780 pairs, unless its row says otherwise
SHARED = "coloc_hazard.shared_pattern"

rng = np.random.default_rng(0)


def percent(flags, digits=1):
    return round(100 * float(np.mean(flags)), digits)


def simulate(**options):
    return simulate_maps(**{"modules": [], "independent": IONS} | options, seed=rng.integers(2**32))


def fields(count, smoothing, **options):
    """Smooth fields of variance 1, as columns."""
    return simulate(independent=count, smoothing=smoothing, noise=0, **options).X - 6


def ions(count=IONS, spread=0.3, **options):
    """Unrelated log-normal ions. ``spread`` is the sd of their logs."""
    data = simulate(independent=count, **options)
    data.X = np.exp(spread * (data.X - 6))
    return data


def uneven(data, sd=0.3):
    side = round(np.sqrt(data.n_obs))
    data.X *= np.exp(sd * fields(1, 2, side=side))
    return data


def striped(data):
    data.X *= np.exp(rng.normal(0, 0.3, 60))[data.obs["y"].astype(int), None]
    return data


def drifting(data):
    """Sensitivity halves from the first row of each section to its last."""
    data.X *= 0.5 ** (data.obs["y"] / data.obs["y"].max()).to_numpy()[:, None]
    return data


def censored(data, most):
    """Each ion has its own detection limit, which hides up to ``most`` of its pixels."""
    for values in data.X.T:
        values[values < np.quantile(values, rng.uniform(0, most))] = 0
    return data


def unequal():
    """Ions whose own patterns differ tenfold in contrast."""
    return ions(spread=np.geomspace(0.1, 1, IONS))


def unrelated(table):
    letters = table["feature_a"].str[0], table["feature_b"].str[0]
    return table[(letters[0] != letters[1]) | (letters[0] == "s")]


def warned(result):
    return any(one.kind.startswith((SHARED, "coloc_adjustment.")) for one in result.warnings)


def two_tumours(first, second):
    """Real ions, unrelated between two tumours until both get the same matrix."""
    joined = window(first, "a ").join(window(second, "b ")).sort_index()
    return (joined * np.exp(0.3 * fields(1, 2, side=40))).reset_index().assign(sample="S1")


def shared_patterns():
    def several():
        return ions(side=30, samples=6)

    tumours = mb.datasets.load_tumour(2), mb.datasets.load_tumour(5)
    cases = {
        "Nothing shared": ions,
        "Uneven matrix": lambda: uneven(ions()),
        "Stripes": lambda: striped(ions()),
        "Twofold drift": lambda: drifting(ions()),
        "Nothing shared, across 6 sections": several,
        "Twofold drift, across 6 sections": lambda: drifting(several()),
        "Matrix, half as uneven": lambda: uneven(ions(), 0.15),
        "Matrix; 10 ions": lambda: uneven(ions(10)),
        "Matrix; contrasts differ tenfold": lambda: uneven(unequal()),
        "Matrix; up to 40% zeros": lambda: censored(uneven(ions()), 0.4),
        "Matrix; up to 95% zeros": lambda: censored(uneven(ions()), 0.95),
        "Matrix; real ions of two tumours": lambda: two_tumours(*tumours),
        "No matrix; half of the ions in two modules": lambda: ions(20, modules=[10, 10]),
        "No matrix; all of 20 ions in two modules": lambda: ions(0, modules=[10, 10]),
        "No matrix; 30 of 40 ions in one module": lambda: ions(10, modules=[30]),
    }
    for name, make in cases.items():
        p, warnings = {None: [], "median": []}, {None: [], "median": []}
        for _ in range(STUDIES):
            data = make()
            for adjust in p:
                result = mb.colocalize(data, sample="sample", adjust=adjust)
                result = result.across_samples() if "across" in name else result
                p[adjust].extend(unrelated(result.table)["p"].dropna())
                warnings[adjust].append(warned(result))
        yield {
            "Unrelated ions": name,
            "% p < 0.05": percent(np.array(p[None]) < 0.05),
            f"Warned, of {STUDIES}": sum(warnings[None]),
            "Adjusted, % p < 0.05": percent(np.array(p["median"]) < 0.05),
            "Adjusted, warned": sum(warnings["median"]),
        }


def real_modules():
    bladder = mb.datasets.load_bladder()
    sections = {f"Tumour {n}": mb.datasets.load_tumour(n) for n in (2, 5)}
    sections["Bladder"] = bladder[bladder.obs["segment"].isin([2, 5, 6])].copy()
    for name, data in sections.items():
        result = mb.colocalize(data)
        a, b = np.nonzero(np.triu(np.corrcoef(data.X.T) > 0.7, 1))
        row = {"Section": name, "Pairs with r > 0.7": len(a)}
        cuts = {"Joined by significance": {"alpha": 0.05}, "By effect, at 0.6": {}}
        cuts |= {f"At {cut}": {"min_effect": cut} for cut in (0.5, 0.7)}
        for label, cut in cuts.items():
            module = result.modules(**cut).table["module"].to_numpy(float, na_value=np.nan)
            row[label] = int((module[a] == module[b]).sum())
        yield row


def chance_modules():
    for smoothing in (0, 2, 4, 8, 16):
        found = [mb.colocalize(simulate(smoothing=smoothing)).modules() for _ in range(STUDIES)]
        some = [modules for modules in found if len(modules.overview)]
        yield {
            "Smoothing sd": smoothing,
            f"Studies with a module, of {STUDIES}": len(some),
            "Of those, warned": sum(bool(modules.warnings) for modules in some),
        }


def anatomy(blur=0.0, **options):
    """Every ion is higher in the same patches, which ``region`` labels, rightly unless blurred."""
    data = simulate(**options)
    shape = fields(1, 3)[:, 0]
    data.X += 2 * (shape + blur * fields(1, 2)[:, 0] > 0)[:, None]
    data.obs["region"] = shape > 0
    return data


def broad(**options):
    """Ions that each fill 85% of the section."""
    data = simulate(noise=0, **options)
    data.X = 1 + (np.quantile(data.X, 0.15, axis=0) < data.X) + rng.normal(0, 0.1, data.shape)
    return data


def opposed(smoothing):
    data = simulate(modules=[2] * 20, independent=0, smoothing=smoothing)
    data.X[:, ::2] = 12 - data.X[:, ::2]
    return data


def other_questions():
    pairs = {"modules": [2] * 20, "independent": 0}
    less, both = {"alternative": "less"}, {"alternative": "two-sided"}
    otsu, within = {"threshold": "otsu"}, {"within": "region"}
    cases = [
        ("Shared anatomy", lambda: anatomy(**pairs), {}),
        ("Shared anatomy", lambda: anatomy(**pairs), within),
        ("Shared anatomy, a tenth mislabelled", lambda: anatomy(0.33, **pairs), within),
        ("Ions that fill 85%", lambda: broad(correlation=1, **pairs), {}),
        ("Ions that fill 85%", lambda: broad(correlation=1, **pairs), otsu),
        ("Opposed ions, smoothing 2", lambda: opposed(2), less),
        ("Opposed ions, smoothing 4", lambda: opposed(4), less),
        ("Opposed ions, smoothing 8", lambda: opposed(8), less),
        ("Opposed ions, smoothing 2", lambda: opposed(2), both),
        ("Opposed ions, smoothing 4", lambda: opposed(4), less | otsu),
    ]
    for name, make, options in cases:
        results = [mb.colocalize(make(), **options) for _ in range(STUDIES)]
        table = pd.concat([result.table for result in results], ignore_index=True)
        related = table["feature_a"].str[0] == table["feature_b"].str[0]
        yield {
            "Images": name,
            "Options": ", ".join(f"{key}={value}" for key, value in options.items()) or "none",
            "Unrelated, % p < 0.05": percent(table["p"][~related] < 0.05),
            "Unrelated, % p < 0.001": percent(table["p"][~related] < 0.001, 2),
            "Related, % p < 0.05": percent(table["p"][related] < 0.05),
            f"Warned, of {STUDIES}": sum(
                any(one.kind in (SHARED, "coloc_hazard.broad") for one in result.warnings)
                for result in results
            ),
        }


TABLES = {
    "shared": shared_patterns,
    "modules": real_modules,
    "chance_modules": chance_modules,
    "questions": other_questions,
}

if __name__ == "__main__":
    for name in sys.argv[1:] or TABLES:
        rng = np.random.default_rng(list(TABLES).index(name))
        record(f"colocalization_{name}", list(TABLES[name]()), packages=("scipy",))
