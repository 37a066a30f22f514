"""Time fold_change on the paper's design beside JAGS, and on cohorts beside ROI-mean t-tests.

    python benchmarks/fold_change_speed.py [jags] [cohort]

The first part needs the `jags` program with its glm module. Each cohort runs in a process of
its own; its peak memory is that of all its workers together.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
from _record import record
from _studies import paired_t

import msibook as mb
from msibook.convolution import kernel_matrix, simulate_study

STUDIES, JAGS_STUDIES, JAGS_DRAWS = 20, 5, 2000
MODEL = """model {
  for (j in 1:10) {
    for (m in 1:sites) { u[m, j] ~ dnorm(0, pow(su[j], -2)) }
    for (k in 1:100) {
      y[k, j] ~ dnorm(b0 + b1 * tumour[j] + b[subject[j]] + inprod(K[k, ], u[, j]), pow(s[j], -2))
    }
    s[j] ~ dunif(0, 10)
    su[j] ~ dunif(0, 10)
  }
  for (i in 1:5) { b[i] ~ dnorm(0, pow(sb, -2)) }
  b0 ~ dnorm(0, pow(s0, -2))
  b1 ~ dnorm(0, pow(s1, -2))
  sb ~ dunif(0, 10)
  s0 ~ dunif(0, 10)
  s1 ~ dunif(0, 10)
}"""
SCRIPT = f"""load glm
model in model.bug
data in data.R
compile, nchains(2)
initialize
update 500
monitor b1
update {JAGS_DRAWS}
coda *
"""


def as_r(name, values):
    values = np.atleast_1d(values)
    flat = f"c({', '.join(map(repr, values.ravel(order='F').tolist()))})"
    shaped = f"structure({flat}, .Dim = c{values.shape})" if values.ndim == 2 else flat
    return f"{name} <- {shaped}\n"


def run_jags(table):
    """The published model with msibook's sites and kernel, whose choice is not timed."""
    import arviz

    result = mb.fold_change(table, "~ tissue", variant="published", seed=0)
    support = result.fit().support()
    kernel = kernel_matrix(support.pixels[0], support.sites[0], support.kernel_sd)
    data = {
        "y": np.log(table["intensity"].to_numpy()).reshape(10, 100).T,
        "K": kernel,
        "sites": kernel.shape[1],
        "tumour": np.arange(10) % 2,
        "subject": np.arange(10) // 2 + 1,
    }
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "data.R").write_text("".join(as_r(*item) for item in data.items()))
        (folder / "model.bug").write_text(MODEL)
        (folder / "script").write_text(SCRIPT)
        start = time.perf_counter()
        subprocess.run(["jags", "script"], cwd=folder, check=True, capture_output=True)
        seconds = time.perf_counter() - start
        draws = np.array([np.loadtxt(folder / f"CODAchain{k}.txt")[:, 1] for k in (1, 2)])
    ours = result.table.iloc[0]
    if abs(draws.mean() - ours["log_fc"]) > 0.3 * ours["sd"]:
        raise RuntimeError("JAGS and msibook did not fit the same model.")
    return seconds, float(arviz.ess(draws))


def run_ours(table, **options):
    start = time.perf_counter()
    result = mb.fold_change(table, "~ tissue", seed=0, workers=1, **options)
    return time.perf_counter() - start, result.table["ess"][0]


def first_call():
    """In a new process with an empty cache, so that imports and compilation are both counted."""
    code = (
        "import msibook as mb; "
        "mb.fold_change(mb.convolution.simulate_study(zeros=0.4, seed=0), '~ tissue', seed=0)"
    )
    with tempfile.TemporaryDirectory() as cache:
        start = time.perf_counter()
        subprocess.run(
            [sys.executable, "-c", code], env=os.environ | {"NUMBA_CACHE_DIR": cache}, check=True
        )
        return time.perf_counter() - start


def jags():
    os.sched_setaffinity(0, [min(cores := os.sched_getaffinity(0))])
    rows = []
    run_ours(simulate_study(seed=0))
    cases = [
        ("default", 0.0, STUDIES, run_ours),
        ("default", 0.4, STUDIES, run_ours),
        ("published variant", 0.0, STUDIES, lambda t: run_ours(t, variant="published")),
        ("published variant", 0.4, JAGS_STUDIES, lambda t: run_ours(t, variant="published")),
        ("JAGS, glm module", 0.0, JAGS_STUDIES, run_jags),
    ]
    for name, zeros, count, run in cases:
        tables = (simulate_study(fold_change=2, zeros=zeros, seed=k) for k in range(count))
        seconds, ess = np.transpose([run(table) for table in tables])
        rows.append(
            {
                "Fit": name,
                "Zeros (%)": round(100 * zeros),
                "Studies": count,
                "Seconds, mean": seconds.mean(),
                "Seconds, most": seconds.max(),
                "Effective draws, least": ess.min(),
                "Effective draws a second": ess.sum() / seconds.sum(),
            }
        )
    rows.append({"Fit": "first call after installing", "Seconds, mean": first_call()})
    os.sched_setaffinity(0, cores)
    record("fold_change_speed", rows, packages=("nutpie", "numba"))


def one_cohort(side, zeros):
    table = simulate_study(
        fold_change=[2] * 50, subjects=8, side=side, kernel_sd=2, roi_sd=0.2, zeros=zeros, seed=0
    )
    start = time.perf_counter()
    found = mb.fold_change(table, "~ tissue", seed=0, workers=2).table
    middle = time.perf_counter()
    paired_t(table)
    return {
        "Pixels": len(table),
        "Zeros (%)": round(100 * zeros),
        "Features fitted": int((found["status"] == "ok").sum()),
        "Seconds": middle - start,
        "t-tests on ROI means, seconds": time.perf_counter() - middle,
    }


def memory(process):
    try:
        return sum(p.memory_info().rss for p in [process, *process.children(recursive=True)])
    except psutil.NoSuchProcess:
        return 0


def cohort():
    rows = []
    for zeros in (0.0, 0.4):
        for side in (34, 108):
            command = [sys.executable, __file__, "--one", str(side), str(zeros)]
            process, peak = psutil.Popen(command, stdout=subprocess.PIPE), 0
            while process.poll() is None:
                peak = max(peak, memory(process))
                time.sleep(0.1)
            rows.append(json.load(process.stdout) | {"Peak memory (GB)": peak / 1e9})
    record("fold_change_cohort", rows, packages=("nutpie", "numba"))


if __name__ == "__main__":
    if sys.argv[1:2] == ["--one"]:
        print(json.dumps(one_cohort(int(sys.argv[2]), float(sys.argv[3]))))
    else:
        for part in sys.argv[1:] or ["jags", "cohort"]:
            {"jags": jags, "cohort": cohort}[part]()
