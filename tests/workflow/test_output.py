import csv
import logging
import socket

import numpy as np
import pandas as pd
import pytest

from expect import refused
from msibook.workflow import dask_client, save_tables, show


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_formulas_are_defused_and_numbers_are_not(tmp_path, dtype):
    written = {
        "=1+1": "'=1+1", "@a": "'@a", "+a": "'+a", "-a": "'-a", " =a": "' =a", "a;=b": "a;'=b",
        "a\r=b": "a\r'=b", "-1.5e-3": "-1.5e-3", "a-b": "a-b", "é": "é",
    }  # fmt: skip
    save_tables(
        tmp_path, pd.DataFrame({"=name": pd.Series(written.keys(), dtype=dtype), "n": -0.1}), {}
    )
    with (tmp_path / "results.csv").open(newline="", encoding="utf-8-sig") as file:
        rows = list(csv.reader(file))
    assert rows == [["'=name", "n"], *([text, "-0.1"] for text in written.values())]


def test_tables_are_saved_together_or_not_at_all(tmp_path):
    table = pd.DataFrame({"a": [1]})
    (tmp_path / "results-more.csv").write_text("mine")
    with refused("saving.taken", names=["results-more.csv"]):
        save_tables(tmp_path, table, {"more": table})
    with refused("saving.failed", folder=tmp_path):
        save_tables(tmp_path, table, {"no/folder": table})
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_show_escapes_rounds_and_says_what_it_left_out(monkeypatch):
    shown = []
    monkeypatch.setattr("IPython.display.display", lambda bundle, **_: shown.append(bundle))
    show("<b>", pd.DataFrame({"<u>": ["<s>", "a", "b"], "n": [1234.56, np.nan, 1]}), rows=2)
    assert "<p>&lt;b&gt;</p>" in shown[0]["text/html"]
    assert shown[1]["text/plain"] == "<u>  n\n<s>  1235\na  \nThe first 2 of 3 rows."
    assert "&lt;u&gt;" in shown[1]["text/html"] and "&lt;s&gt;" in shown[1]["text/html"]


def test_a_scheduler_that_is_absent_or_has_no_workers():
    distributed = pytest.importorskip("distributed")
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))  # ours, and not listening
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with refused("scheduler.silent", address=address), dask_client(address, timeout=1):
            pass
    with (
        distributed.LocalCluster(
            n_workers=0, host="127.0.0.1", dashboard_address=None, silence_logs=logging.CRITICAL
        ) as cluster,
        refused("scheduler.no_workers"),
        dask_client(cluster.scheduler_address, timeout=3),
    ):
        pass


def test_results_carry_the_mark_that_excel_needs(tmp_path):
    table = pd.DataFrame({"feature": ["β-alanine"], "µM": [1.5]})
    save_tables(tmp_path, table, {"more": table})
    for name in ("results.csv", "results-more.csv"):
        assert (tmp_path / name).read_bytes() == "\ufefffeature,µM\r\nβ-alanine,1.5\r\n".encode()
