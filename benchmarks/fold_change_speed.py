"""Time fold_change on the paper's design beside JAGS, and on large studies beside NumPy.

    python benchmarks/fold_change_speed.py [jags] [urothelial] [dense] [sparse] [table] [million]
        [first] [designs]

The first part needs the `jags` program with its glm module. The last times designs of growing
size. The others make one table, which is recorded only if all of them ran. Each runs in a process
of its own, after a first small scan.
"""

import itertools
import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from functools import partial
from pathlib import Path

import numpy as np
import psutil
from _record import record
from _studies import large_study
from scipy import sparse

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
        empty = {"NUMBA_CACHE_DIR": cache, "PYTENSOR_FLAGS": f"base_compiledir={cache}"}
        subprocess.run([sys.executable, "-c", code], env=os.environ | empty, check=True)
        return time.perf_counter() - start


def jags():
    os.sched_setaffinity(0, [min(cores := os.sched_getaffinity(0))])
    rows = []
    for zeros in (0.0, 0.4):  # so that both models are compiled
        run_ours(simulate_study(zeros=zeros, seed=0), variant="published")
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
        row = {"Fit": name, "Zeros (%)": round(100 * zeros), "Studies": count}
        row |= {"Seconds, mean": seconds.mean(), "Seconds, most": seconds.max()}
        if name != "default":  # whose draws are as many as are asked for
            row["Effective draws, least"] = ess.min()
            row["Effective draws a second"] = ess.sum() / seconds.sum()
        rows.append(row)
    os.sched_setaffinity(0, cores)
    record("fold_change_speed", rows, packages=("pymc", "nutpie"))


def numpy_pass(values, rois):
    """Seconds to take the logs of the positive values and average them by ROI; the best of 3."""
    starts = np.flatnonzero(np.diff(rois, prepend=-1))
    seconds = []
    for _ in range(3):
        start = time.perf_counter()
        for block in np.split(values, starts[1:]):
            np.log(np.where(block > 0, block, 1)).mean(axis=0)
        seconds.append(time.perf_counter() - start)
    return min(seconds)


def memory():
    """Bytes in use. The default engine's workers are threads of this process."""
    return psutil.Process().memory_info().rss


def timed_scan(data, **options):
    """The time of a scan, and its peak memory beyond what the process already held."""
    mb.fold_change(simulate_study(zeros=0.4, seed=0), "~ tissue")
    samples, done = [memory()], threading.Event()

    def watch():
        while not done.wait(0.2):
            samples.append(memory())

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    start = time.perf_counter()
    table = mb.fold_change(data, "~ tissue", seed=0, workers=2, **options).table
    seconds = time.perf_counter() - start
    done.set()
    watcher.join()
    return {
        "Pixels": len(data),
        "Ions": len(table),
        "Ions tested": int(table["p"].notna().sum()),
        "Seconds": seconds,
        "Peak memory beyond the data (GB)": (max(samples) - samples[0]) / 1e9,
    }


def urothelial():
    return timed_scan(mb.datasets.load_urothelial(), roi="tissue", subject="core")


def simulated(*, form="dense", **size):
    data = large_study(**size)
    baseline = numpy_pass(data.X, data.obs["roi"].to_numpy())
    if form == "sparse":
        data.X = sparse.csr_matrix(data.X)
    elif form == "table":
        data = data.obs.join(data.to_df())
    row = timed_scan(data)
    return row | {"One NumPy pass, seconds": baseline, "Ratio": row["Seconds"] / baseline}


def timed(function, *arguments, **options):
    start = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - start


def designs():
    """Four pairs on each slide and 100 ions, with slides as a random effect or as a factor."""
    rows = []
    for formula, slides in itertools.product(["~ tissue", "~ tissue + slide"], [12, 24, 48]):
        table = simulate_study(fold_change=[1] * 100, subjects=4 * slides, side=5, seed=0)
        table["slide"] = (table["subject"] % slides).astype(str)
        result, scan = timed(mb.fold_change, table, formula, seed=0)
        factor, row = formula.split()[-1], {"Formula": formula, "Slides": slides, "Fit": scan}
        row |= {name: timed(getattr(result, name), factor)[1] for name in ("pairwise", "test")}
        with tempfile.TemporaryDirectory() as folder:
            row["save"] = timed(result.save, f"{folder}/result.zip")[1]
            row["load"] = timed(mb.convolution.load_fold_change, f"{folder}/result.zip")[1]
        rows.append(row)
    record("fold_change_designs", rows)


CASES = {
    "urothelial": ("urothelial study", urothelial),
    "dense": ("40% zeros, float32", simulated),
    "sparse": ("the same as a sparse matrix", partial(simulated, form="sparse")),
    "table": ("the same as a DataFrame", partial(simulated, form="table")),
    "million": ("40% zeros, float32", partial(simulated, shape=(200, 250), ions=1000)),
    "first": ("first result, with empty caches", lambda: {"Seconds": first_call()}),
}


def in_new_process(case):
    run = subprocess.run(
        [sys.executable, __file__, "--one", case], stdout=subprocess.PIPE, check=True
    )
    row = {"Study": CASES[case][0]} | json.loads(run.stdout.splitlines()[-1])
    print(row, flush=True)
    return row


if __name__ == "__main__":
    if sys.argv[1:2] == ["--one"]:
        print(json.dumps(CASES[sys.argv[2]][1]()))
    else:
        parts = sys.argv[1:] or ["jags", *CASES, "designs"]
        if "jags" in parts:
            jags()
        if "designs" in parts:
            designs()
        rows = [in_new_process(part) for part in parts if part in CASES]
        if set(CASES) <= set(parts):
            record("fold_change_cohort", rows)
