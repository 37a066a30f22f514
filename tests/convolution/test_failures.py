"""A failure of the computer is reported as such, and loses nothing that was finished."""

import contextlib
import logging
import os
import shutil
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from pandas.testing import assert_frame_equal

import msibook as mb
from expect import found, refused
from msibook.convolution import simulate_study
from msibook.convolution._design import experiment
from msibook.convolution._model.engine import Posterior
from msibook.convolution._run import workers
from msibook.convolution._store import checkpoint


@pytest.fixture(scope="module")
def opposite():
    return [simulate_study(fold_change=change, side=5, seed=0) for change in (3, 1 / 3)]


def test_of_two_scans_that_start_together_one_gets_the_folder(opposite, tmp_path, monkeypatch):
    both, make = threading.Barrier(2, timeout=60), checkpoint._make
    monkeypatch.setattr(checkpoint, "_make", lambda folder: (both.wait(), make(folder)))
    with ThreadPoolExecutor(2) as pool:
        scans = [
            pool.submit(mb.fold_change, own, "~ tissue", seed=0, checkpoint=tmp_path / "new")
            for own in opposite
        ]
    (refusal,) = [scan.exception() for scan in scans if scan.exception()]
    assert isinstance(refusal, mb.InputError) and refusal.kind == "checkpoint.other_data"
    winner = [scan.exception() for scan in scans].index(None)
    alone = mb.fold_change(opposite[winner], "~ tissue", seed=0)
    assert_frame_equal(scans[winner].result().table, alone.table)


def test_a_step_of_another_scan_is_not_used(opposite, tmp_path):
    first, _ = (
        mb.fold_change(own, "~ tissue", seed=0, checkpoint=tmp_path / name).table
        for own, name in zip(opposite, "ab", strict=True)
    )
    for path in tmp_path.glob("b/*-000000.zip"):
        shutil.copy(path, tmp_path / "a")
    again = mb.fold_change(opposite[0], "~ tissue", seed=0, checkpoint=tmp_path / "a")
    assert_frame_equal(again.table, first)


@pytest.mark.parametrize("error", [MemoryError, OSError, RuntimeError])
def test_a_failure_while_sampling_is_not_stored_as_the_features(
    opposite, tmp_path, monkeypatch, error
):
    options = {"exact": True, "draws": 200, "seed": 0, "workers": 1, "checkpoint": tmp_path}
    real = Posterior.density

    def failing(*arguments):
        if threading.current_thread() is not threading.main_thread():  # the sampler's own
            raise error("the machine")
        return real(*arguments)

    with monkeypatch.context() as patch, pytest.raises(error, match="the machine"):
        patch.setattr(Posterior, "density", failing)
        mb.fold_change(opposite[0], "~ tissue", **options)
    assert not list(tmp_path.glob("outcome-*"))
    assert mb.fold_change(opposite[0], "~ tissue", **options).table["status"][0] == "ok"


@pytest.mark.parametrize("lost", ["worker", "scheduler"])
def test_a_lost_cluster_is_named_and_the_scan_resumes(tmp_path, monkeypatch, lost):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(experiment, "_BLOCK_FEATURES", 1)
    monkeypatch.setattr(workers, "_PATIENCE", 1.0)
    data, write = simulate_study(fold_change=[1, 2, 3], side=5, seed=0), checkpoint.Checkpoint.write
    cluster = distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, processes=False, protocol="tcp://", host="127.0.0.1",
        dashboard_address=None, silence_logs=logging.CRITICAL,
    )  # fmt: skip

    def write_then_lose(self, step, block, results):
        write(self, step, block, results)
        if len(list(tmp_path.glob("survey-*"))) == 3 and step == "survey":
            victim = cluster.scheduler if lost == "scheduler" else cluster.workers[0]
            cluster.sync(victim.close)

    client = distributed.Client(cluster.scheduler_address, timeout=2)
    try:
        with monkeypatch.context() as patch, pytest.raises(RuntimeError) as caught:
            patch.setattr(checkpoint.Checkpoint, "write", write_then_lose)
            mb.fold_change(data, "~ tissue", seed=0, executor=client, checkpoint=tmp_path)
    finally:
        for part in (client, cluster):
            with contextlib.suppress(OSError):
                part.close()
    assert found(caught.value, "scan_run.resume").values["cause"].kind == f"scan_run.no_{lost}"
    resumed = mb.fold_change(data, "~ tissue", seed=0, checkpoint=tmp_path)
    assert_frame_equal(resumed.table, mb.fold_change(data, "~ tissue", seed=0).table)


def python(code, folder, **variables):
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=folder, capture_output=True, text=True,
        env={k: v for k, v in os.environ.items() if "CACHE" not in k} | variables,
    )  # fmt: skip
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_nowhere_to_write(tmp_path):
    """Files stand where the folders should be, since permissions do not stop an administrator."""
    package, skip = Path(mb.__file__).parent, shutil.ignore_patterns("__pycache__")
    shutil.copytree(package, tmp_path / "msibook", ignore=skip)
    for path in tmp_path.rglob("__init__.py"):
        path.with_name("__pycache__").touch()
    (tmp_path / "home").touch()
    code = (
        "import msibook as mb\n"
        "data = mb.convolution.simulate_study(fold_change=2, side=5, seed=0)\n"
        "result = mb.fold_change(data, '~ tissue', seed=0)\n"
        "result.posterior('intensity'), result.fit('intensity').model()\n"
        "print(mb.__file__, result.table.log_fc[0], sep='\\n')"
    )
    path, there = python(code, tmp_path, HOME=str(tmp_path / "home")).splitlines()
    assert Path(path).is_relative_to(tmp_path)
    here = mb.fold_change(simulate_study(fold_change=2, side=5, seed=0), "~ tissue")
    assert float(there) == pytest.approx(here.table.log_fc[0])


@pytest.mark.parametrize("option", ["draws", "workers"])
def test_absurd_counts_are_refused(opposite, option):
    with refused("argument.too_many", name=option):
        mb.fold_change(opposite[0], "~ tissue", **{option: 10**10})
