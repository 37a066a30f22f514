"""Time colocalize, beside harreman's test of the same statistic on the same data and thread.

    python benchmarks/colocalization_speed.py [PYTHON]

PYTHON is the interpreter of an environment that has harreman 0.1.4. Each case runs in a process
of its own, on one thread. Peak memory includes the interpreter, its libraries and the data.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import anndata
import numpy as np

PERMUTATIONS = 1000


def ours(data, null):
    from msibook import colocalize

    return lambda: colocalize(data, null=null, permutations=PERMUTATIONS, seed=0)


def theirs(data, null):
    import harreman

    hot = (data.X.mean(axis=0) + data.X.std(axis=0) < data.X).astype(float)
    data.X = (hot - hot.mean(axis=0)) / hot.std(axis=0)
    data.obsm["spatial"] = data.obs[["x", "y"]].to_numpy()
    data.obs["depth"] = 1.0
    # The graph and the screen, which harreman needs first, are not counted in its time.
    harreman.tl.compute_knn_graph(data, compute_neighbors_on_key="spatial", n_neighbors=8)
    harreman.hs.compute_local_autocorrelation(data, model="none", umi_counts_obs_key="depth")
    return lambda: harreman.hs.compute_local_correlation(
        data, genes=list(data.var_names), permutation_test=null == "permutation", M=PERMUTATIONS
    )


def peak_gigabytes():
    # On Linux, getrusage would also count the memory of the process that started this one.
    if (status := Path("/proc/self/status")).exists():
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e9
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def measure(software, null, path):
    data = anndata.read_h5ad(path)
    run = {"msibook": ours, "harreman 0.1.4": theirs}[software](data, null)
    times = []
    # One run of the permutations, so that the time to compile them is counted.
    while len(times) < (1 if null == "permutation" else 5) and sum(t for t, _ in times) < 4:
        wall, cpu = time.perf_counter(), time.process_time()
        run()
        times.append((time.perf_counter() - wall, time.process_time() - cpu))
    wall, cpu = np.median(times, axis=0)
    return {
        "Software": software,
        "Null": f"{PERMUTATIONS:,} permutations" if null == "permutation" else null,
        "Pixels": data.n_obs,
        "Features": data.n_vars,
        "Seconds, one thread": round(wall, 2),
        "CPU seconds": round(cpu, 2),
        "Peak memory (GB)": round(peak_gigabytes(), 2),
    }


def main(peer=None):
    from _record import record

    from msibook.colocalization import simulate_maps

    os.environ.update({f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA")})
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        small, large = Path(folder, "small.h5ad"), Path(folder, "large.h5ad")
        simulate_maps(modules=[20] * 5, independent=100, side=100, seed=0).write_h5ad(small)
        data = simulate_maps(modules=[100] * 5, independent=500, side=317, seed=0)
        data[:100_000].copy().write_h5ad(large)
        del data
        cases = [
            (sys.executable, "msibook", "spatial", small),
            (sys.executable, "msibook", "conditional", small),
            (peer, "harreman 0.1.4", "conditional", small),
            (sys.executable, "msibook", "permutation", small),
            (peer, "harreman 0.1.4", "permutation", small),
            (sys.executable, "msibook", "spatial", large),
        ]
        for python, *case in cases:
            if python is not None:
                output = subprocess.check_output([python, __file__, "--one", *case], text=True)
                rows.append(json.loads(output.splitlines()[-1]))
    record("colocalization_speed", rows, packages=("scipy",))


if __name__ == "__main__":
    if sys.argv[1:2] == ["--one"]:
        print(json.dumps(measure(*sys.argv[2:])))
    else:
        main(*sys.argv[1:])
