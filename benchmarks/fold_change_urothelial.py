"""fold_change on a real replicated study, tumour against stroma, beside limma.

    python benchmarks/fold_change_urothelial.py [replication] [shuffled] [published] [pymc]

Needs the urothelial data, and R with limma and statmod.
"""

import sys
from functools import cache, partial

import numpy as np
import pandas as pd
from _limma import SUMMARIES, limma_study, log_of_mean
from _record import record
from _studies import percent
from scipy import stats

import msibook as mb

SHUFFLES = 30
BANDS = ["under 50% zeros", "50% to 90% zeros", "over 90% zeros"]

# Bemis and Föll, "Case study 3: Multi replicate classification", Vitek-Lab/Cardinal3-vignettes:
# the ten leading ions on one slide of this cohort, after other preprocessing.
PUBLISHED = {
    958.5696: "tumour",
    868.4702: "stroma",
    957.5678: "tumour",
    901.5189: "tumour",
    944.5471: "tumour",
    943.5709: "tumour",
    959.5662: "tumour",
    840.4781: "stroma",
    945.5508: "tumour",
    985.5802: "tumour",
}
# The engines were compared on these while they were being written.
TUNED_ON = ["840.44", "957.49", "958.49", "967.44", "985.49", "992.49", "1209.59", "1321.65"]
STROMA_ONLY = "1443.73"  # in 86 pixels of stroma and none of tumour


@cache
def study():
    return mb.datasets.load_urothelial()


def paired_cores():
    tissues = study().obs.groupby("core", observed=True)["tissue"].nunique()
    return sorted(map(str, tissues.index[tissues == 2]))


def only(cores):
    return study()[study().obs["core"].isin(cores)].copy()


def draws():
    """Twenty sets of six paired cores."""
    paired, rng = paired_cores(), np.random.default_rng(0)
    return [sorted(rng.choice(paired, 6, replace=False)) for _ in range(20)]


def fit(data, **options):
    return mb.fold_change(data, "~ tissue", roi="tissue", subject="core", seed=0, **options)


def scan(data, **options):
    return fit(data, **options).table


def limma(data, summary=log_of_mean):
    return limma_study(data.obs, data.to_df(), summary, subject="core")


def other_cores(cores):
    """Welch's test on the log ROI means of all but these cores: each ion's ``t`` and ``p``."""
    rest = study()[~study().obs["core"].isin(cores)]
    levels = log_of_mean(rest.to_df(), [rest.obs["tissue"], rest.obs["core"]])
    varied = levels.loc[:, levels.max() > levels.min()]
    test = stats.ttest_ind_from_stats(
        *_moments(varied.loc["tumour"]), *_moments(varied.loc["stroma"]), equal_var=False
    )
    found = pd.DataFrame({"t": test.statistic, "p": test.pvalue}, index=varied.columns)
    return found.reindex(levels.columns)


def _moments(levels):
    return levels.mean().to_numpy(), levels.std().to_numpy(), len(levels)


def confirm(table, cores):
    """For each ion of a table fitted to ``cores``, whether it is ``discovered`` and ``confirmed``.

    A discovery has q < 0.05. It is confirmed if the other cores give p < 0.05 and the same sign.
    """
    table = table.set_axis([f"{float(name):.2f}" for name in table["feature"]])
    others = other_cores(cores).loc[table.index]
    discovered = table["q"] < 0.05
    agrees = (others["p"] < 0.05) & (others["t"] * table["log_fc"] > 0)
    return pd.DataFrame({"discovered": discovered, "confirmed": discovered & agrees})


def replicated(tables):
    """The numbers discovered and confirmed in each draw, from a table for each of `draws`."""
    pairs = zip(tables, draws(), strict=True)
    return pd.DataFrame([confirm(table, cores).sum() for table, cores in pairs])


def replication():
    methods = {"default": scan}
    methods |= {zeros: partial(scan, zeros=zeros) for zeros in ("censored", "two-part")}
    methods |= {name: partial(limma, summary=summary) for name, summary in SUMMARIES.items()}
    rows = []
    for name, method in methods.items():
        counts = replicated(method(only(cores)) for cores in draws())
        rows.append(
            {
                "method": name,
                "discoveries, mean": counts["discovered"].mean(),
                "confirmed, mean": counts["confirmed"].mean(),
                "confirmed, median": counts["confirmed"].median(),
                "confirmed (%)": 100 * counts["confirmed"].sum() / counts["discovered"].sum(),
            }
        )
    record("fold_change_urothelial_replication", rows)


def _labelled(data, is_tumour):
    codes = np.asarray(is_tumour, int)
    data.obs["tissue"] = pd.Categorical.from_codes(codes, ["stroma", "tumour"])
    return data


def flipped_pairs(count, rng):
    """Paired cores with the labels exchanged in half of them, so that the real effect cancels."""
    cores = rng.choice(paired_cores(), count, replace=False)
    data = only(cores)
    flipped = data.obs["core"].isin(cores[: count // 2])
    return _labelled(data, (data.obs["tissue"] == "tumour") ^ flipped)


def random_groups(size, rng):
    """Two groups of ``size`` cores, labelled at random; all the ROIs are of one tissue."""
    data = study()[study().obs["tissue"] == rng.choice(["stroma", "tumour"])]
    cores = rng.choice(sorted(set(data.obs["core"])), 2 * size, replace=False)
    data = data[data.obs["core"].isin(cores)].copy()
    return _labelled(data, data.obs["core"].isin(cores[:size]))


NULL_DESIGNS = {
    "6 pairs": partial(flipped_pairs, 6),
    "14 pairs": partial(flipped_pairs, 14),
    "4 cores against 4": partial(random_groups, 4),
    "12 cores against 12": partial(random_groups, 12),
}


def null_p_values(make, method=scan, shuffles=SHUFFLES):
    """A row for each ion tested in each shuffle, with its ``p`` and its ``band`` of zeros."""
    rng, found = np.random.default_rng(1), []
    for shuffle in range(shuffles):
        data = make(rng)
        p = method(data).set_index("feature")["p"].reindex(data.var_names)
        zeros = (data.X == 0).mean(axis=0)
        band = np.select([zeros < 0.5, zeros <= 0.9], BANDS[:2], BANDS[2])
        found.append(pd.DataFrame({"shuffle": shuffle, "p": p, "band": band}).dropna())
    return pd.concat(found)


def shuffled():
    rows = []
    for design, make in NULL_DESIGNS.items():
        for name, method in {"default": scan, "limma, log of the mean": limma}.items():
            found = null_p_values(make, method)
            called = found["p"] < 0.05
            row = {
                "design": design,
                "method": name,
                "ions tested, mean": len(found) / SHUFFLES,
                "p < 0.05 (%)": percent(called),
                # Ions vary together, so the shuffle is the unit.
                "its standard error": 100 * called.groupby(found["shuffle"]).mean().sem(),
            }
            rows.append(row | {f"{b} (%)": percent(called[found["band"] == b]) for b in BANDS})
    record("fold_change_urothelial_shuffled", rows)


def published():
    table, mz = scan(study()).set_index("feature"), study().var["mz"]
    # The two analyses calibrate the m/z axis differently, by about 0.1.
    ions = [((mz - theirs).abs().idxmin(), theirs, tissue) for theirs, tissue in PUBLISHED.items()]
    rows = [
        {
            "m/z": ion,
            "published m/z": f"{theirs or ''}",
            "published as higher in": tissue,
            "higher here in": {1: "tumour", -1: "stroma"}.get(np.sign(table["log_fc"][ion]), ""),
            "fold change": table["fold_change"][ion],
            "lower": table["fold_change_lower"][ion],
            "upper": table["fold_change_upper"][ion],
            "ratio of means": table["ratio_of_means"][ion],
            "q": table["q"][ion],
        }
        for ion, theirs, tissue in [*ions, (STROMA_ONLY, None, "")]
    ]
    record("fold_change_urothelial_published", rows)


def ions_by_sparsity(data):
    """The shares of zeros of ten ions, evenly spread from 10% to 95%."""
    left, chosen = (data.to_df() == 0).mean().drop(TUNED_ON), {}
    for target in np.linspace(0.1, 0.95, 10):
        ion = (left - target).abs().idxmin()
        chosen[ion] = left.pop(ion)
    return chosen


def pymc():
    rows = []
    for pairs in (6, 14):
        data = only(paired_cores()[:pairs])
        ions = ions_by_sparsity(data)
        fast = scan(data, features=list(ions)).set_index("feature")
        result = fit(data, features=list(ions), engine="pymc")
        sampled = result.table.set_index("feature")
        for ion, zeros in ions.items():
            ours, theirs = fast.loc[ion], sampled.loc[ion]
            diverging = result.posterior(ion).sample_stats["diverging"].values
            rows.append(
                {
                    "pairs": pairs,
                    "m/z": ion,
                    "zeros (%)": 100 * zeros,
                    "log fold change, PyMC": theirs["log_fc"],
                    "fast engine": ours["log_fc"],
                    "shift (sd)": (ours["log_fc"] - theirs["log_fc"]) / theirs["sd"],
                    "ratio of sds": ours["sd"] / theirs["sd"],
                    "divergences (%)": percent(diverging),
                    "effective draws": theirs["ess"],
                }
            )
    record("fold_change_urothelial_pymc", rows, packages=("pymc",))


if __name__ == "__main__":
    parts = {"replication": replication, "shuffled": shuffled, "published": published, "pymc": pymc}
    for part in sys.argv[1:] or parts:
        parts[part]()
