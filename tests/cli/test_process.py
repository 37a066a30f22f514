"""The command and its analysis as processes: installed, failing, interrupted and killed."""

import json
import os
import signal
import subprocess
import sys
import time
import zipfile
from functools import partial
from pathlib import Path

import nbformat
import pandas as pd
import psutil
import pytest

import msibook as mb
from expect import found
from msibook._core.errors import RunError
from msibook.cli._methods import METHODS
from msibook.cli._process import call_apart

ROOT = Path(__file__).resolve().parents[2]
SCAN = "fold-change pixels.csv --formula '~ tissue' --draws 200 --out out"
posix = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")


@pytest.fixture
def pixels(tmp_path):
    table = mb.convolution.simulate_study(fold_change=[2] * 8, subjects=3, side=5, seed=0)
    table.to_csv(tmp_path / "pixels.csv", index=False)
    return tmp_path / "pixels.csv"


def running(processes):
    """Those that are still at work after time enough to stop."""
    deadline = time.monotonic() + 30
    while True:
        left = []
        for process in processes:
            try:
                left += [process] * (process.status() != psutil.STATUS_ZOMBIE)
            except psutil.NoSuchProcess:
                continue
        if not left or time.monotonic() > deadline:
            return left
        time.sleep(0.1)


def test_example_from_a_wheel_outside_the_checkout(tmp_path, report):
    def python(*arguments, cwd=tmp_path, **variables):
        done = subprocess.run(
            [sys.executable, *arguments], cwd=cwd, env=os.environ | variables,
            capture_output=True, text=True,
        )  # fmt: skip
        assert done.returncode == 0, done.stderr
        return done

    python("-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=ROOT)
    (wheel,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        assert {name.partition("/")[0] for name in archive.namelist()} == {
            "msibook",
            f"msibook-{mb.__version__}.dist-info",
        }
        assert "msibook/datasets/registry.csv" in archive.namelist()
        for method in METHODS.values():
            shipped = archive.read(f"msibook/cli/notebooks/{method.notebook}")
            assert shipped == (ROOT / "book/your-data" / method.notebook).read_bytes()
    site = tmp_path / "site"
    python("-m", "pip", "install", "--no-index", "--no-deps", "--target", site, wheel)

    # The user's default kernel, start-up file and matplotlib backend must all be passed over.
    kernel, startup = tmp_path / "kernels/python3", tmp_path / "profile_default/startup"
    kernel.mkdir(parents=True)
    startup.mkdir(parents=True)
    (kernel / "kernel.json").write_text(json.dumps({"argv": ["absent"], "display_name": "Other"}))
    (startup / "stop.py").write_text("import os\nos._exit(1)")
    own = {"PYTHONPATH": str(site), "JUPYTER_PATH": str(tmp_path), "IPYTHONDIR": str(tmp_path)}
    own["MPLBACKEND"] = "module://absent"
    assert str(site) in python("-c", "import msibook; print(msibook.__file__)", **own).stdout
    (script,) = site.glob("bin/msibook*")
    done = python(script, "run", "fold-change", "--example", "--out", "out", **own)

    assert "[2/5] Fitting the model" in done.stderr and "1 higher and 1 lower" in done.stderr
    assert len(pd.read_csv(tmp_path / "out/results.csv")) == 6
    page = report(tmp_path / "out")
    assert page.names.count("img") == 8 and "Warning" not in page.text
    notebook = nbformat.read(tmp_path / "out/fold-change.ipynb", 4)
    nbformat.validate(notebook)
    assert all(cell.execution_count for cell in notebook.cells if cell.cell_type == "code")


def test_an_error_in_the_analysis_is_one_message(launch, tmp_path):
    # The escape would clear a terminal's screen.
    (tmp_path / "a\x1b[2J.csv").write_bytes("x,y,tissue,500.1\n1,1,é,3\n".encode("cp1252"))
    process = launch("fold-change a\x1b[2J.csv --formula '~ tissue' --out out")
    lines = process.communicate()[0].splitlines()
    assert process.returncode == 2 and len(lines) == 3 and "\x1b" not in "".join(lines)
    assert lines[0] == "[1/5] What was read" and "Warning: " in lines[1]
    assert lines[2].startswith("msibook: error: The data have no column 'subject', 'roi'.")
    assert "--subject none" in lines[2] and len(os.listdir(tmp_path)) == 1


@pytest.mark.parametrize(
    ("code", "kind", "values"),
    [
        ("raise MemoryError", "analysis.memory", {}),
        ("print('noise'); {}['a']", "analysis.failed", {"name": "KeyError", "text": "'a'"}),
        ("import os; os._exit(0)", "analysis.killed", {}),
    ],
)
def test_any_other_failure_is_one_message(tmp_path, capfd, code, kind, values):
    with pytest.raises(RunError) as caught:
        call_apart(partial(exec, code), tmp_path)
    assert str(caught.value) == mb.Finding(kind, **values) and capfd.readouterr() == ("", "")


def test_the_command_itself_imports_no_numerical_library():
    code = "import sys, msibook.cli; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@posix
def test_ctrl_c_reaches_the_whole_group_and_gives_one_message(launch, pixels, tmp_path):
    heeded = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # even in a background job
    process = launch(SCAN, start_new_session=True, preexec_fn=heeded)
    assert process.stdout.readline().startswith("[1/5]")
    os.killpg(process.pid, signal.SIGINT)
    text = process.stdout.read()
    assert text.endswith("interrupted; no result was written.\n") and "Traceback" not in text
    assert process.wait() == 130 and os.listdir(tmp_path) == ["pixels.csv"]


@posix
def test_interrupted_on_two_workers_then_resumed(launch, run, pixels, tmp_path):
    scan = f"{SCAN} --exact --checkpoint saved"  # the default would end before the signal
    process = launch(f"{scan} --workers 2")
    while not list(tmp_path.glob("saved/outcome-*")):
        assert process.poll() is None, process.stdout.read()
        time.sleep(0.02)
    family = psutil.Process(process.pid).children(recursive=True)
    process.send_signal(signal.SIGTERM)
    text = process.communicate()[0]
    assert process.returncode == 130 and "Traceback" not in text
    assert text.endswith("no result was written. Repeat the command to resume.\n")
    assert len(family) >= 3 and running(family) == []
    assert sorted(os.listdir(tmp_path)) == ["pixels.csv", "saved"]

    kept = {path: path.stat().st_mtime_ns for path in tmp_path.glob("saved/*.zip")}
    run(f"{scan} --seed 1", expect=2)
    found(run.error, "checkpoint.other_settings", settings=["seed"])
    run(scan)
    assert {path: path.stat().st_mtime_ns for path in kept} == kept
    whole = mb.fold_change(mb.read_image(pixels), "~ tissue", exact=True, draws=200, seed=0).table
    assert list(pd.read_csv("out/results.csv")["log_fc"]) == pytest.approx(list(whole["log_fc"]))


@posix
def test_workers_do_not_outlive_a_command_that_is_killed_outright(launch, pixels, tmp_path):
    process = launch(f"{SCAN} --exact --checkpoint saved --workers 2")
    while not list(tmp_path.glob("saved/outcome-*")):
        assert process.poll() is None, process.stdout.read()
        time.sleep(0.02)
    family = psutil.Process(process.pid).children(recursive=True)
    process.kill()
    assert len(family) >= 3 and running(family) == []


@posix
@pytest.mark.parametrize("victim", ["command", "analysis"])
def test_killed(launch, pixels, tmp_path, victim):
    process = launch(SCAN)
    assert process.stdout.readline().startswith("[1/5]")
    (analysis,) = psutil.Process(process.pid).children()
    (process if victim == "command" else analysis).kill()
    text = process.stdout.read()
    assert running([analysis]) == [] and not (tmp_path / "out").exists()
    if victim == "analysis":
        assert process.wait() == 1 and os.listdir(tmp_path) == ["pixels.csv"]
        assert text.splitlines() == [
            "msibook: error: The analysis was killed, most often for lack of memory. "
            "Use fewer features or workers."
        ]
