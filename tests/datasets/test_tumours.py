import numpy as np
import pandas as pd
import pytest

from expect import refused
from msibook._core.grid import rescale_grid
from msibook.datasets import load_tumour


@pytest.mark.parametrize(("number", "zeros"), [(2, 0.51), (5, 0.40)])
def test_tumours_equal_their_files(real_data, number, zeros):
    stem = real_data("tumours") / f"ExampleTumor{number}"
    image = load_tumour(number)
    assert image.shape == (9999, 99)
    assert (image.X == 0).mean() == pytest.approx(zeros, abs=0.005)
    np.testing.assert_allclose(rescale_grid(image.obs["x"], image.obs["y"]).pitch, 20, rtol=1e-4)
    values = np.loadtxt(f"{stem}-colData.csv", delimiter=";", skiprows=1)
    np.testing.assert_array_equal(image.X, values[:, 1:].T)
    np.testing.assert_array_equal(image.var["mz"], values[:, 0])
    spots = pd.read_csv(f"{stem}-Reg.csv", sep=";")
    np.testing.assert_allclose(image.obs[["x", "y"]], spots[["x", "y"]], rtol=1e-12)


def test_other_numbers_are_refused():
    with refused("datasets.tumour", number=3):
        load_tumour(3)
