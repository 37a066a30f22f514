"""Time ``msibook run fold-change --example`` beside the same command of an earlier checkout.

    python benchmarks/command_speed.py CHECKOUT

CHECKOUT is a folder that holds commit 46de55e. Its command needs papermill and ipykernel.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from _record import record

ROOT = Path(__file__).resolve().parents[1]
RUNS = 7


def seconds(checkout, scratch):
    # Both keep compiled modules, as an installed package does, but outside their checkouts.
    own = {"PYTHONPATH": str(checkout), "PYTHONPYCACHEPREFIX": f"{scratch}/compiled"}
    environment = os.environ | own | {"PYTHONDONTWRITEBYTECODE": ""}
    out = tempfile.mkdtemp(dir=scratch)
    command = [sys.executable, "-m", "msibook", "run", "fold-change", "--example", "--out", out]
    start = time.perf_counter()
    done = subprocess.run(command, cwd=scratch, env=environment, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"The command of {checkout} failed:\n{done.stderr}")
    return time.perf_counter() - start


def main():
    if len(sys.argv) != 2 or not Path(sys.argv[1], "msibook/cli").is_dir():
        sys.exit(__doc__)
    checkouts = {"This version": ROOT, "Commit 46de55e": Path(sys.argv[1]).resolve()}
    with tempfile.TemporaryDirectory() as scratch:
        turns = [[seconds(path, scratch) for path in checkouts.values()] for _ in range(1 + RUNS)]
    times = dict(zip(checkouts, zip(*turns[1:], strict=True), strict=True))  # but for the warm-up
    earlier = statistics.median(times["Commit 46de55e"])
    rows = [
        {
            "Command": name,
            "Seconds": statistics.median(own),
            "Quickest": min(own),
            "Slowest": max(own),
            "Share of the earlier time": statistics.median(own) / earlier,
        }
        for name, own in times.items()
    ]
    record("command_speed", rows, packages=("matplotlib", "papermill"))


if __name__ == "__main__":
    main()
