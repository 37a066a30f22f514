"""Draw the README's figure: ``python scripts/readme_figure.py``."""

from pathlib import Path

import matplotlib.pyplot as plt

import msibook as mb

if __name__ == "__main__":
    mb.use_style()
    truth = [3, 2, 1, 1, 1, 0.5]
    pixels = mb.convolution.simulate_study(
        fold_change=truth, subjects=8, side=24, kernel_sd=1.5, roi_sd=0.15, zeros=0.1, seed=0
    )
    result = mb.fold_change(pixels, "~ tissue", seed=0)
    fig, axes = plt.subplots(1, 3, figsize=(9, 2.5), width_ratios=[1, 1, 1.2])
    for ax, what in zip(axes, ["observed", "fitted"], strict=False):
        result.fit(500).plot_surface("1", what, ax=ax).set_title(f"one region, {what}")
    axes[0].set_title("observed (zeros are white)")
    result.plot_forest(features=result.table["feature"], ax=axes[2])
    axes[2].plot(truth, range(6), "x", color="black", zorder=4)
    axes[2].set(title="eight subjects (× true value)", ylabel="m/z")
    fig.savefig(Path(__file__).resolve().parent.parent / "book/_static/readme.png", dpi=110)
