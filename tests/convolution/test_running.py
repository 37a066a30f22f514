"""Workers, clusters and checkpoints all give the serial table."""

import logging
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import msibook as mb
from expect import refused, warned
from msibook.convolution import simulate_study
from msibook.convolution._design import experiment
from msibook.convolution._run import steps

OPTIONS = {"draws": 100, "seed": 5}


@pytest.fixture(scope="module", autouse=True)
def _small_blocks():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(experiment, "_BLOCK_FEATURES", 2)
        yield


@pytest.fixture(scope="module")
def data():
    return simulate_study(fold_change=[1, 2] * 24, roi_sd=0.2, zeros=0.2, seed=0)


@pytest.fixture(scope="module")
def serial(data):
    return mb.fold_change(data, "~ tissue", workers=1, **OPTIONS).table


def same(result, serial):
    assert_frame_equal(result.table, serial, check_exact=True)


def wait_for(folder, pattern, count):
    deadline = time.monotonic() + 300
    while len(list(folder.glob(pattern))) < count:
        assert time.monotonic() < deadline
        time.sleep(0.005)


def test_threads(data, serial):
    same(mb.fold_change(data, "~ tissue", workers=2, **OPTIONS), serial)


def test_processes_that_sample():
    data, options = simulate_study(fold_change=[1, 2, 3], seed=0), OPTIONS | {"exact": True}
    serial = mb.fold_change(data, "~ tissue", workers=1, **options).table
    same(mb.fold_change(data, "~ tissue", workers=2, **options), serial)


def test_the_size_of_the_blocks_changes_nothing(data, serial, monkeypatch):
    monkeypatch.setattr(experiment, "_BLOCK_FEATURES", 64)
    assert_frame_equal(mb.fold_change(data, "~ tissue", **OPTIONS).table, serial, rtol=1e-3)


def test_an_executor_receives_only_the_block_of_each_task(data, serial):
    sizes = []

    class Watched(ThreadPoolExecutor):
        def submit(self, function, task):
            sizes.append(sum(a.size for a in task.arguments if isinstance(a, np.ndarray)))
            return super().submit(function, task)

    with Watched(3) as pool:
        same(mb.fold_change(data, "~ tissue", executor=pool, **OPTIONS), serial)
    assert sizes == [2000] * (20 + 24) + [0] * 24  # the pilot, the ROIs and the subjects


def test_dask_cluster_also_when_a_worker_is_killed(data, serial, tmp_path):
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None,
            silence_logs=logging.CRITICAL,
        ) as cluster,
        distributed.Client(cluster) as client,
    ):  # fmt: skip
        same(mb.fold_change(data, "~ tissue", executor=client, **OPTIONS), serial)
        victim, done = next(iter(client.run(os.getpid).values())), []

        def kill():
            wait_for(tmp_path, "survey-*", 3)
            os.kill(victim, signal.SIGKILL)
            done.append(len(list(tmp_path.glob("outcome-*"))))

        (killer := threading.Thread(target=kill)).start()
        same(
            mb.fold_change(data, "~ tissue", executor=client, checkpoint=tmp_path, **OPTIONS),
            serial,
        )
        killer.join()
        assert done[0] < 24


def test_a_killed_scan_resumes(data, serial, tmp_path, monkeypatch):
    data.to_parquet(tmp_path / "data.parquet")
    code = (
        "import time, pandas as pd, msibook as mb\n"
        "from msibook.convolution._design import experiment\n"
        "from msibook.convolution._run import steps\n"
        "experiment._BLOCK_FEATURES, real = 2, steps.posteriors\n"
        "steps.posteriors = lambda *a: time.sleep(0.2) or real(*a)\n"
        "data = pd.read_parquet('data.parquet')\n"
        f"mb.fold_change(data, '~ tissue', workers=1, checkpoint='saved', **{OPTIONS})"
    )
    with subprocess.Popen([sys.executable, "-c", code], cwd=tmp_path) as child:
        wait_for(tmp_path / "saved", "outcome-*", 5)
        child.kill()
    finished = sorted((tmp_path / "saved").glob("outcome-*"))
    finished[0].write_bytes(b"torn")
    calls, real = [], steps.posteriors
    monkeypatch.setattr(steps, "posteriors", lambda *a: calls.append(a) or real(*a))
    monkeypatch.setattr(steps, "fit_block", None)
    same(
        mb.fold_change(data, "~ tissue", draws=100, workers=1, checkpoint=tmp_path / "saved"),
        serial,
    )
    assert len(calls) == 24 - len(finished) + 1 > 1


def test_a_checkpoint_of_another_scan_is_refused_and_kept(pixels, tmp_path):
    mb.fold_change(pixels, "~ tissue", checkpoint=tmp_path, **OPTIONS)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    swapped = pixels.tissue.mask(pixels.subject == 1, pixels.tissue[::-1].to_numpy())
    turned = pd.Categorical(pixels.tissue, ["tumour", "margin"])
    for other, options, settings in [
        (pixels, {"seed": 6}, ["seed"]),
        (pixels, {"zeros": "two-part"}, ["zeros"]),
        (pixels.assign(intensity=pixels.intensity.mask(pixels.index == 3, 1)), {}, []),
        (pixels.assign(tissue=swapped), {}, []),
        (pixels.assign(tissue=turned), {}, []),
        (pixels.assign(more=1.0), {}, []),
    ]:
        expected = {"settings": settings} if settings else {}
        with refused(f"checkpoint.other_{'settings' if settings else 'data'}", **expected):
            mb.fold_change(other, "~ tissue", checkpoint=tmp_path, **OPTIONS | options)
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}


def test_a_folder_of_other_files_is_not_taken_over(pixels, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    for path, kind in [(tmp_path, "not_empty"), (tmp_path / "notes.txt", "is_file")]:
        with refused(f"checkpoint.{kind}", folder=path):
            mb.fold_change(pixels, "~ tissue", checkpoint=path)


def test_a_small_scan_loads_no_heavy_library():
    code = (
        "import sys, msibook as mb\n"
        "mb.fold_change(mb.convolution.simulate_study(zeros=0.2, seed=0), '~ tissue').summary()\n"
        "print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    heavy = {"pymc", "matplotlib", "anndata", "sklearn", "statsmodels", "numba", "joblib"}
    heavy |= {"scipy.stats", "scipy.optimize"}
    assert "formulaic" in loaded and not heavy & set(loaded)


def test_a_later_version_resumes_and_says_so(pixels, tmp_path, monkeypatch):
    first = mb.fold_change(pixels, "~ tissue", checkpoint=tmp_path, **OPTIONS).table
    monkeypatch.setattr("msibook.convolution._store.checkpoint.__version__", "99")
    with warned("checkpoint.version", then=mb.__version__, now="99"):
        same(mb.fold_change(pixels, "~ tissue", checkpoint=tmp_path, **OPTIONS), first)
