"""The bladder, the muscle and the transporter tables."""

import pytest

from msibook import InputError, datasets


@pytest.mark.filterwarnings("error")
def test_bladder(real_data):
    real_data("bladder")
    data = datasets.load_bladder()
    assert data.shape == (260 * 134, 79) and (data.X == 0).mean() == pytest.approx(0.75, abs=0.005)
    assert data.obs[["x", "y"]].max().tolist() == [260, 134]
    assert list(data.obs["segment"].cat.categories) == [1, 2, 3, 4, 5, 6]
    # Values and coordinates line up only if the urothelium's lipid peaks in its segment.
    means = data.to_df()["798.5411"].groupby(data.obs["segment"], observed=True).mean()
    assert means.idxmax() == 6


def test_muscle(real_data):
    real_data("muscle")
    data = datasets.load_muscle()
    assert data.n_obs == 1011 and "Slc2a4" in data.var_names and {"x", "y"} <= set(data.obs)


@pytest.mark.parametrize(
    ("species", "count", "genes"),
    [("mouse", 240, {"Slc2a1", "Slc2a4"}), ("human", 241, {"SLC2A1", "SLC2A4"})],
)
def test_transporters(real_data, species, count, genes):
    real_data("transporters")
    table = datasets.load_transporters(species)
    assert table["metabolite"].nunique() == count and table["gene"].str.isalnum().all()
    assert genes <= set(table.loc[table["metabolite"] == "D-Glucose", "gene"])


def test_an_unknown_species_is_refused():
    with pytest.raises(InputError, match="'mouse', 'human'"):
        datasets.load_transporters("rat")
