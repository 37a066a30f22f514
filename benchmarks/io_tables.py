"""Time and memory to read tables, beside pandas, and the time to refuse one past each limit.

Run ``python benchmarks/io_tables.py`` on Linux.
"""

import gzip
import json
import resource
import subprocess
import sys
import tempfile
import time
import warnings
import zipfile
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from _record import record
from pyimzml.ImzMLWriter import ImzMLWriter

import msibook as mb

REPEATS = 3
CAP = 2_000_000_000  # bytes of memory in which a file must be refused
# Rows, features, and how pandas writes the file.
DIALECTS = {
    "Commas": (100_000, 100, {}),
    "Semicolons and decimal commas": (100_000, 100, {"sep": ";", "decimal": ","}),
    "Every cell quoted": (100_000, 100, {"quoting": 1}),
    "Wide": (200, 50_000, {}),
}


def numbers(rows, columns):
    return np.random.default_rng(0).lognormal(5, 1, (len(rows), len(columns))).round(2)


def grid(count):
    return pd.DataFrame({"x": np.arange(count) % 100 + 1, "y": np.arange(count) // 100 + 1})


def pixel_table(count, features=100):
    masses = [f"{500 + k}.25" for k in range(features)]
    return grid(count).join(pd.DataFrame(numbers(range(count), masses), columns=masses))


def write_commas(path, count):
    pixel_table(count).to_csv(path, index=False)


def write_spaces(path, count):
    pixel_table(count).to_csv(path, sep=" ", index=False)


def write_header(path, count):
    table = pixel_table(count)
    names = "x" + table.pop("x").astype(str) + "_y" + table.pop("y").astype(str)
    table.set_axis(names).T.rename_axis("mz").to_csv(path)


def write_turned(path, count):
    ids, features = [f"P{k}" for k in range(200)], [f"FT{k}" for k in range(count)]
    pd.DataFrame(numbers(features, ids), features, ids).to_csv(path)
    people = {"id": ids, "age": np.linspace(30, 70, 200), "ill": np.arange(200) % 2}
    pd.DataFrame(people).to_csv(path.with_name("people.csv"))


def write_lineages(path, count):
    lineages = [f"d__B;p__P{k % 5};g__G{k % 50};s__S{k % 500}" for k in range(count)]
    table = pd.DataFrame({"id": [f"i{k}" for k in range(count)], "Taxon": lineages, "500.1": 1.5})
    table.to_csv(path, index=False)


def write_spots(path, count):
    lines = (f"{x * 25} {y * 25} R00X{x:03}Y{y:03} a{y // 9}\n" for x, y in grid(count).to_numpy())
    path.write_text("".join(lines))


def write_outline(path, count):
    angle = np.linspace(0, 2 * np.pi, count // 10, endpoint=False)
    middle = count / 200
    ring = {"x": 50 + 49 * np.cos(angle), "y": middle + (middle - 1) * np.sin(angle), "roi": "a"}
    pd.DataFrame(ring).to_csv(path, index=False)


def write_boxes(path, count):
    left, bottom = (grid(count).query("x % 10 == 1 and y % 10 == 1")[axis] for axis in "xy")
    boxes = {"x_min": left, "x_max": left + 9, "y_min": bottom, "y_max": bottom + 9}
    pd.DataFrame(boxes).assign(region=[f"r{k}" for k in left.index]).to_csv(path, index=False)


def fill_outline(path, count):
    filled = mb.io.annotate(grid(count), path, keep="annotated")
    assert abs(len(filled) / (np.pi * 49 * (count / 200 - 1)) - 1) < 0.05  # the ellipse's area


def read_image(path, count):
    assert mb.read_image(path).shape == (count, 100)


def read_turned(path, count):
    cohort = mb.io.read_cohort([path.with_name("people.csv"), path], outcome="ill")
    assert cohort.metabolites.shape == (200, count)


def read_lineages(path, count):
    assert mb.io.read_isolates(path)[1].shape == (count, 4)


def read_spots(path, count):
    assert mb.io.annotate(grid(count), path)["region"].count() == count


LAYOUTS = {
    "Pixels, 100 ions": (write_commas, read_image, 10_000),
    "The same, between spaces": (write_spaces, read_image, 10_000),
    "The same, pixels in the header": (write_header, read_image, 10_000),
    "Features in rows, joined to 200 people": (write_turned, read_turned, 2_000),
    "Lineages": (write_lineages, read_lineages, 5_000),
    "Spot list": (write_spots, read_spots, 20_000),
    "Pixels in rectangles of 10 x 10": (write_boxes, read_spots, 20_000),
    "Pixels under an outline": (write_outline, fill_outline, 20_000),
}


def megabytes(field):
    line = next(own for own in Path("/proc/self/status").read_text().splitlines() if field in own)
    return int(line.split()[1]) / 1000


def apart(function, *arguments):
    """The least result of a few runs, each in a process of its own."""
    command = [sys.executable, __file__, function.__name__, *map(str, arguments)]
    return min(json.loads(subprocess.check_output(command)) for _ in range(REPEATS))


def cost(read, *arguments):
    Path("/proc/self/clear_refs").write_text("5")  # forgets the peak so far
    before, start = megabytes("VmRSS"), time.process_time()
    read(*arguments)
    return time.process_time() - start, megabytes("VmHWM") - before


def layout_cost(layout, path, count):
    write, read, _ = LAYOUTS[layout]
    write(small := Path(path).parent / "small" / "table.csv", 1000)
    read(small, 1000)  # loads the libraries
    return cost(read, Path(path), int(count))


def compare_sizes(layout, path):
    write, _, usual = LAYOUTS[layout]
    costs = []
    for count in (usual, 10 * usual):
        write(path, count)
        costs.append(apart(layout_cost, layout, path, count))
    (seconds, memory), (more_seconds, more_memory) = costs
    return {
        "Layout": layout,
        "Larger size": 10 * usual,
        "Its time, s": more_seconds,
        "Its memory, MB": round(more_memory),
        "Ratio of times": more_seconds / seconds,
        "Ratio of memory": more_memory / max(memory, 1),
    }


def dialect_cost(dialect, path, reader):
    rows, features, options = DIALECTS[dialect]
    read = {
        "pandas": lambda path: pd.read_csv(path, **options),
        "read_table": mb.read_table,
        "read_image": lambda path: mb.read_image(path).to_df(),
    }[reader]
    pixel_table(100).to_csv(small := Path(path).parent / "small" / "table.csv", **options)
    read(small)
    tables = []
    found = cost(lambda: tables.append(read(path)))
    assert np.array_equal(
        tables[0].iloc[:, -features:].round(2), numbers(*map(range, (rows, features)))
    )
    return found


def compare_readers(dialect, path):
    rows, features, options = DIALECTS[dialect]
    pixel_table(rows, features).to_csv(path, index=False, **options)
    pandas, table, image = (
        apart(dialect_cost, dialect, path, reader)
        for reader in ("pandas", "read_table", "read_image")
    )
    return {
        "File": f"{dialect}, {rows:,} x {features:,}",
        "pandas, s": pandas[0],
        "read_table, s": table[0],
        "Ratio for the table": table[0] / pandas[0],
        "Its memory, MB": round(table[1]),
        "read_image, s": image[0],
        "Ratio for the image": image[0] / pandas[0],
    }


def repeated(start, times, size=None, packed=False):
    """A writer of text that repeats. With ``size``, the file is that long, and sparse."""

    def write(path):
        piece = start * (1_000_000 // len(start))
        piece = gzip.compress(piece) if packed else piece
        with path.open("wb") as file:
            file.writelines([piece] * times)
            file.truncate(size)

    return write


def constant_parquet(rows, columns):
    def write(path):
        column = pa.array(np.ones(1_000_000, np.int8))
        part = pa.table({f"c{k}": column for k in range(columns)})
        with pq.ParquetWriter(path, part.schema) as writer:
            for _ in range(rows // len(part)):
                writer.write_table(part)

    return write


def swollen_workbook(path):
    """Its directory declares the size, and nothing more of it is looked at."""
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("xl/worksheets/sheet1.xml", "<worksheet/>")
        archive.filelist[0].file_size = 9_000_000_000


def diagonal_workbook(path):
    book = openpyxl.Workbook()
    for k in range(1, 15_001):
        book.active.cell(k, k, 1)
    book.save(path)


WIDE_ROW = b"1," * 99 + b"1\n"
PAST_LIMITS = {
    "Text of 9 GB, sparse": ("bytes", repeated(WIDE_ROW, 1, size=9_000_000_000)),
    "Text of 51 million rows": ("rows", repeated(b"1,1\n", 204)),
    "Text of 2.1 billion cells": ("cells", repeated(b"," * 99 + b"\n", 2100)),
    "gzip of 9 GB": ("bytes", repeated(b"1" * 999 + b"\n", 9000, packed=True)),
    "gzip of 51 million rows": ("rows", repeated(b"1,1\n", 204, packed=True)),
    "gzip of 2.1 billion cells": ("cells", repeated(WIDE_ROW, 4200, packed=True)),
    "Workbook that declares 9 GB": ("bytes", swollen_workbook),
    "Sheet of 225 million cells": ("cells", diagonal_workbook),
    "Parquet of 51 million rows": ("rows", constant_parquet(51_000_000, 2)),
    "Parquet of 2.1 billion cells": ("cells", constant_parquet(21_000_000, 100)),
}
ENDINGS = {"h5ad": ".h5", "Space": ".h5", "imzML": ".imzML", "Long": ".csv"}


def claimed(name, shape):
    """An HDF5 file with one huge array. It is never filled, so the file is small."""

    def write(path):
        with h5py.File(path.with_name("image.h5"), "w") as file:
            file.create_group("obs"), file.create_group("var")
            file.create_dataset(name, shape, "f4", chunks=True)

    return write


def edited_imzml(old, new):
    def write(path):
        path = path.with_name("image.imzML")
        with ImzMLWriter(str(path), mode="continuous") as writer:
            for x in (1, 2, 3):
                writer.addSpectrum(np.arange(100.0, 200), np.ones(100), (x, 1))
        path.write_text(path.read_text().replace(old, new))

    return write


def unaligned_long_table(path):
    n = np.arange(45_000)
    table = pd.DataFrame({"x": n, "y": 1, "mz": 100 + n / 8, "intensity": 1})
    table.to_csv(path.with_name("image.csv"), index=False)


SPECTRA = 'spectrumList count="{}"'.format
PAST_IMAGES = {
    "h5ad of 51 million pixels": ("side", claimed("X", (51_000_000, 2))),
    "h5ad of 2.1 billion values": ("array", claimed("X", (100_000, 21_000))),
    "Space Ranger matrix of 51 million spots": ("side", claimed("matrix/barcodes", (51_000_000,))),
    "Space Ranger matrix of 2.1 billion counts": ("array", claimed("matrix/data", (21 * 10**8,))),
    "imzML that declares 51 million pixels": (
        "spectra",
        edited_imzml(SPECTRA(3), SPECTRA(51_000_000)),
    ),
    "imzML that declares 2.1 billion values": (
        "values",
        edited_imzml(SPECTRA(3), SPECTRA(21_000_000)),
    ),
    "imzML of 101 million points a spectrum": (
        "points",
        edited_imzml('length" value="100"', 'length" value="101000000"'),
    ),
    "imzML 2 million pixels wide": ("span", edited_imzml('x" value="3"', 'x" value="2000000"')),
    "Long table that widens to 2.03 billion values": ("values", unaligned_long_table),
}
PAST_LIMITS |= PAST_IMAGES


def refusal_cost(name, path):
    read = mb.read_table
    if name in PAST_IMAGES:
        read, path = mb.read_image, Path(path).with_name(f"image{ENDINGS[name.split()[0]]}")
    resource.setrlimit(resource.RLIMIT_DATA, (CAP, CAP))

    def refuse():
        try:
            read(path)
        except mb.InputError as error:
            assert error.kind == f"limit.{PAST_LIMITS[name][0]}", error
        else:
            raise AssertionError(f"{name} was read")

    return cost(refuse)


def time_refusal(name, path):
    PAST_LIMITS[name][1](path)
    seconds, memory = apart(refusal_cost, name, path)
    return {"File": name, "Refused after, s": seconds, "Memory, MB": round(memory)}


PARTS = {
    "io_dialects": (compare_readers, DIALECTS),
    "io_limits": (time_refusal, PAST_LIMITS),
    "io_tables": (compare_sizes, LAYOUTS),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1:]:
        print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))
    else:
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "small").mkdir()
            for part, (measure, cases) in PARTS.items():
                rows = [measure(case, Path(folder, "table.csv")) for case in cases]
                record(part, rows, packages=("pandas", "pyarrow"))
