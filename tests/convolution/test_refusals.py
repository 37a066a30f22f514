"""Mistakes in a call, outside the design: each is refused with its own cause."""

import json
import zipfile
from concurrent.futures import BrokenExecutor, Executor

import numpy as np
import pandas as pd
import pytest

import msibook as mb
from expect import found, refused
from msibook.convolution import load_fold_change, power, simulate_study, spike_in, variogram


def fit(table, formula="~ tissue", **options):
    return mb.fold_change(table, formula, **{"seed": 0, "draws": 10} | options)


def test_a_checkpoint_needs_a_folder_of_its_own(pixels, tmp_path):
    (notes := tmp_path / "notes.txt").write_text("mine")
    with refused("checkpoint.not_path", value=True):
        fit(pixels, checkpoint=True)
    with refused("checkpoint.cannot_make", folder=notes / "inside"):
        fit(pixels, checkpoint=notes / "inside")
    assert list(tmp_path.iterdir()) == [notes] and notes.read_text() == "mine"


def test_a_result_that_cannot_be_written_or_lacks_a_part(scan, tmp_path):
    with refused("stored.cannot_write", path=tmp_path / "absent" / "result.zip"):
        scan.save(tmp_path / "absent" / "result.zip")
    with zipfile.ZipFile(path := tmp_path / "result.zip", "w") as archive:
        header = {"format": "msibook fold-change result", "version": 4}
        archive.writestr("content.json", json.dumps(header))
    with refused("stored.incomplete", path=path):
        load_fold_change(path)


def test_a_killed_worker_with_no_checkpoint_means_starting_again(pixels):
    class Broken(Executor):
        def submit(self, *arguments):
            raise BrokenExecutor

    with pytest.raises(RuntimeError) as caught:
        fit(pixels, executor=Broken())
    assert caught.value.kind == "scan_run.start_again" and found(caught.value, "scan_run.killed")


def test_questions_name_what_the_result_has(pixels):
    table = pixels.assign(kind=np.where(pixels.x > 5, "rim", "core"))
    result = fit(table, "~ y", process_by="kind")
    with refused("contrast.no_factors", name="y"):
        result.pairwise("y")
    with refused("fold_change.heat_map", count=0, most=30):
        result.plot_heatmap([])
    with refused("fold_change.which_class", classes=["core", "rim"]):
        result.fit().support()
    with refused("fold_change.no_roi", roi=11):
        result.fit().plot_surface(11)


def test_simulations_refuse_what_they_cannot_make(pixels):
    with refused("simulation.sd", name="roi_sd"):
        simulate_study(fold_change=[1, 2], roi_sd=[0.1, 0.2, 0.3])
    with refused("simulation.fold_change"):
        simulate_study(fold_change=0)
    with refused("simulation.fold_changes", features=1):
        spike_in(pixels[pixels.roi == 1], fold_change=[1, 2])
    with refused("simulation.sections"):
        spike_in(pixels)


def test_power_needs_some_variation():
    with refused("power.negative"):
        power(2, subjects=5, roi_sd=-0.3)
    with refused("power.no_variation"):
        power(2, subjects=5, roi_sd=0, subject_sd=1)


def test_a_variogram_needs_a_value_for_each_pixel():
    with refused("geometry.values", pixels=3, shape=(2,)):
        variogram([0, 1, 2], [0, 0, 0], pd.Series([1.0, 2.0]))
