"""Storing a benchmark's or a study's figures where the book reads them."""

import datetime
import json
import os
import platform
from importlib import metadata
from pathlib import Path

RESULTS = Path(__file__).resolve().parent / "results"


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.machine()


def record(name: str, rows: list[dict], *, packages: tuple[str, ...] = ()) -> None:
    """Print ``rows`` (one table, a dict a row) and write them to ``results/<name>.json``."""
    for row in rows:
        print(", ".join(f"{key}: {value}" for key, value in row.items()))
    content = {
        "date": datetime.date.today().isoformat(),
        "computer": f"{_processor()}, {os.cpu_count()} cores, {platform.system()}",
        "versions": {"Python": platform.python_version()}
        | {package: metadata.version(package) for package in ("numpy", *packages)},
        "rows": rows,
    }
    text = json.dumps(content, indent=1, ensure_ascii=False, default=lambda value: value.item())
    (RESULTS / f"{name}.json").write_text(text + "\n", encoding="utf-8")
