import numpy as np
from numpy.testing import assert_allclose

from msibook import datasets
from msibook.chemometrics import bin_spectra, exclude_regions


def test_urine_has_its_groups_and_the_independently_binned_intensities(real_data, outside_files):
    real_data("urine")
    spectra, samples = datasets.load_urine()
    assert samples.index.equals(spectra.index)
    assert samples.value_counts().sort_index().tolist() == [28, 56, 26, 22]
    assert samples.loc["ADG10003u_007"].tolist() == ["diabetes", "male"]
    binned = exclude_regions(bin_spectra(spectra, limits=(0.5, 9.5)), [(4.5, 6)])
    expected = np.load(outside_files / "reference/srv/urine_bins.npz")
    assert_allclose(binned.columns, expected["ppm"])
    assert_allclose(binned.sum(axis=1), expected["spectra"].sum(axis=1), rtol=1e-4)
    pairs = zip(binned.to_numpy(), expected["spectra"], strict=True)
    assert min(np.corrcoef(*pair)[0, 1] for pair in pairs) > 0.99


def test_adenoma(real_data):
    real_data("adenoma")
    metabolites, people = datasets.load_adenoma()
    assert metabolites.shape == (258, 149) and metabolites.index.equals(people.index)
    assert people["adenoma"].sum() == 129 and metabolites.notna().all(axis=None)
    assert people.loc[1, ["fish", "bmi"]].tolist() == [6.154, 28.8]
    assert [metabolites.columns[0], metabolites.columns[-1]] == ["glycine", "erythritol"]
