"""The fast engine against exact=True, which samples the joint model of all pixels.

    python benchmarks/fold_change_approximations.py

Needs the tumour data, and about a quarter of an hour.
"""

import numpy as np
from _record import record
from _studies import DESIGN, features_with_zeros, patch_studies, percent

import msibook as mb
from msibook.convolution import simulate_study

STUDIES = 6


def cases(rng):
    def simulated(**options):
        return simulate_study(fold_change=[2] * STUDIES, roi_sd=0.2, seed=rng, **options)

    image = mb.datasets.load_tumour(5)
    sparse, full = features_with_zeros(image, 0.2, 0.7), features_with_zeros(image, 0, 0.01)
    changes, censored = [2] * STUDIES, {"zeros": "censored"}
    yield "no zeros", simulated(), {}
    yield "50% censored", simulated(zeros=0.5), censored
    yield "real patches, 20% to 70% censored", patch_studies(image, sparse, changes, rng), censored
    absent = simulated()
    absent.iloc[:, 5:] *= rng.random((len(absent), STUDIES)) < 0.6
    yield "two-part, 40% zeros", absent, {"zeros": "two-part"}
    yield "ROIs 32 wide", simulated(side=32, kernel_sd=1.5), {}
    wide = patch_studies(image, full, changes, rng, subjects=3, side=26)
    # Without its few zeros, so that the exact fit stays quick.
    yield "real patches 26 wide", wide.mask(wide.eq(0) & ~wide.columns.isin(DESIGN)), {}


def compare(name, table, options):
    quick = mb.fold_change(table, "~ tissue", moderate=False, seed=0, **options)
    exact = mb.fold_change(table, "~ tissue", moderate=False, exact=True, seed=0, **options).table
    both = quick.table["p"].notna() & exact["p"].notna()
    quick, exact = quick.table[both], exact[both]
    shift = ((quick.log_fc - exact.log_fc) / exact.sd).abs()
    ratio = (quick.upper - quick.lower) / (exact.upper - exact.lower)
    errors = [np.sqrt(np.mean((t.log_fc - np.log(2)) ** 2)) for t in (quick, exact)]
    return {
        "data": name,
        "studies": len(quick),
        "median shift (sd)": shift.median(),
        "largest shift (sd)": shift.max(),
        "median ratio of widths": ratio.median(),
        "ratio of errors": errors[0] / errors[1],
        "same verdict (%)": percent((quick.p < 0.05) == (exact.p < 0.05)),
    }


if __name__ == "__main__":
    rows = [compare(*case) for case in list(cases(np.random.default_rng(0)))]
    record("fold_change_approximations", rows, packages=("pymc", "nutpie"))
