"""False-positive rates and power of the co-localization tests. Needs the tumour data."""

import numpy as np
import pandas as pd
from _record import record
from scipy import fft

import msibook as mb
from msibook.colocalization import simulate_maps

MAPS = 400  # independent maps in each row, which make 79,800 pairs
PAIRS = 400  # related pairs in each row of the power table
WINDOW, WINDOWS = 40, 40

rng = np.random.default_rng(0)


def simulate(**options):
    return simulate_maps(**{"modules": [], "independent": MAPS} | options, seed=rng.integers(2**32))


def percent(flags):
    return round(100 * float(np.mean(flags)), 2)


def both_nulls(data, **options):
    tables = {n: mb.colocalize(data, null=n, **options).table for n in ("conditional", "spatial")}
    return tables["spatial"].assign(conditional=tables["conditional"]["p"]).dropna(subset="p")


def rates(maps, smoothing, table):
    return {
        "Independent maps": maps,
        "Smoothing sd": smoothing,
        "Conditional, % p < 0.05": percent(table["conditional"] < 0.05),
        "Spatial, % p < 0.05": percent(table["p"] < 0.05),
        "Spatial, % p < 0.001": percent(table["p"] < 0.001),
    }


def window(tumour, prefix):
    """A random full square of a tumour, moved to the origin."""
    cells = np.rint((tumour.obs[["x", "y"]] - tumour.obs[["x", "y"]].min()).to_numpy() / 20)
    while True:
        moved = cells - cells[rng.integers(len(cells))]
        inside = ((moved >= 0) & (moved < WINDOW)).all(axis=1)
        if inside.sum() == WINDOW**2:
            place = pd.MultiIndex.from_arrays(moved[inside].T, names=["x", "y"])
            return tumour.to_df()[inside].set_axis(place).add_prefix(prefix)


def tumour_windows():
    first, second = mb.datasets.load_tumour(2), mb.datasets.load_tumour(5)
    tables = []
    for _ in range(WINDOWS):
        table = both_nulls(window(first, "a ").join(window(second, "b ")).reset_index())
        tables.append(table[table["feature_a"].str[0] != table["feature_b"].str[0]])
    return pd.concat(tables)


def fibres():
    """Fields of variance 1 on the 60 x 60 grid, drawn out along a line at 30 degrees."""
    along = fft.fftfreq(128)
    waves = (along + 1j * along[:, None]) * np.exp(-1j * np.pi / 6)
    kernel = np.exp(-2 * np.pi**2 * ((8 * waves.real) ** 2 + waves.imag**2))
    fields = fft.ifft2(fft.fft2(rng.normal(size=(MAPS, 128, 128))) * kernel).real[:, :60, :60]
    return fields.reshape(MAPS, -1).T / fields.std()


def stress():
    """Departures from the plain case, one at a time."""
    data = simulate(smoothing=2)
    yield rates("Weighted graph", 2, both_nulls(data, weighted=True))
    yield rates("Radius of 4 pixels", 2, both_nulls(data, radius=4))
    data.X = np.exp(2 * data.X)
    yield rates("Heavy tails, so few hot pixels", 2, both_nulls(data))
    data = simulate(smoothing=2)
    data.X[rng.random(data.shape) < 0.3] = np.nan
    yield rates("30% of values missing", 2, both_nulls(data))
    data = simulate(smoothing=2)
    data.X += rng.normal(size=(60, MAPS))[data.obs["y"].astype(int)]
    yield rates("Each ion with stripes of its own", 2, both_nulls(data))
    data = simulate(smoothing=0)
    data.X = data.X * 0.3 + fibres()
    yield rates("Oblique fibres, 8 by 1", None, both_nulls(data))
    yield rates("One section of 15 x 15", 2, both_nulls(simulate(side=15)))
    yield rates(
        "20 sections of 15 x 15", 2, both_nulls(simulate(side=15, samples=20), sample="sample")
    )
    table = mb.colocalize(simulate(side=30, samples=6), sample="sample").across_samples().table
    row = rates("6 sections of 30 x 30, across_samples", 2, table.assign(conditional=1))
    yield row | {"Conditional, % p < 0.05": None}


def power(layout, smoothing, correlation, side=60):
    data = simulate(
        modules=[2] * PAIRS,
        independent=0,
        layout=layout,
        smoothing=smoothing,
        correlation=correlation,
        side=side,
    )
    p = []
    for start in range(0, 2 * PAIRS, 100):
        names = data.var_names[start : start + 100]
        matrix = mb.colocalize(data, features=names, neighbours=neighbours(layout)).matrix("p")
        p.extend(np.diag(matrix, 1)[::2])
    return {
        "Layout": layout,
        "Pixels": data.n_obs,
        "Smoothing sd": smoothing,
        "Field correlation": correlation,
        "% p < 0.05": percent(np.array(p) < 0.05),
        "% p < 0.001": percent(np.array(p) < 0.001),
    }


def neighbours(layout):
    return 6 if layout == "hexagonal" else 8


if __name__ == "__main__":
    layouts = ["square", "outline", "hexagonal", "scattered"]
    rows = [
        rates(
            name, sd, both_nulls(simulate(layout=name, smoothing=sd), neighbours=neighbours(name))
        )
        for name in layouts
        for sd in (0, 1, 2, 4, 8)
    ]
    rows.append(rates("40 x 40 windows of two tumours", None, tumour_windows()))
    record("colocalization_false_positives", rows, packages=("scipy",))
    record("colocalization_stress", list(stress()), packages=("scipy",))
    cases = [(name, 2, 0.4) for name in layouts]
    cases += [("square", *case) for case in [(2, 0.2), (4, 0.4), (4, 0.8), (8, 0.4), (8, 0.8)]]
    cases.append(("outline", 2, 0.4, 80))  # with about as many pixels as the square
    record("colocalization_power", [power(*case) for case in cases], packages=("scipy",))
