"""The 17 rows that Chen et al. print with bacterialTSM, and where the exact variant departs."""

from decimal import Decimal

import pytest
from sklearn.metrics import roc_auc_score

from msibook import datasets, taxon_markers
from msibook.markers import tukey_kramer

PUBLISHED = """\
227.2,Phylum,Fusobacteria,15,2,4,0.97948,0.0086957,0.86667,2.7884e-76
228.21,Phylum,Fusobacteria,15,2,4,0.97901,0.0069565,0.8,7.4275e-80
381.28,Phylum,Bacteroidetes,50,2,4,0.98422,0,0.82,4.9158e-149
609.49,Phylum,Bacteroidetes,50,2,4,0.938,0.0055556,0.86,9.0515e-89
610.49,Phylum,Bacteroidetes,50,2,4,0.90944,0.0037037,0.82,1.3639e-87
849.73,Phylum,Bacteroidetes,50,2,4,0.95637,0.0092593,0.84,5.6995e-80
840.77,Class,Bacteroidetes,40,1,10,0.98743,0,0.975,4.7287e-57
852.74,Class,Negativicutes,7,2,10,0.92539,0,0.85714,4.4933e-96
608.40,Order,Vibrionales,3,6,22,1,0,1,1.7298e-185
648.56,Order,Rhodospirillales,7,2,22,0.92122,0.0068611,0.85714,3.0087e-42
572.48,Family,Bacteroidaceae,25,3,45,0.98556,0.023009,0.88,2.3762e-90
649.50,Family,Bacteroidaceae,25,3,46,0.9635,0.017699,0.88,1.27e-115
560.42,Genus,Veillonella,4,1,79,0.99744,0.003413,1,5.2356e-19
381.34,Species,Corynebacterium striatum,3,5,230,0.9983,0.0017036,1,1.518e-46
603.26,Species,Delftia acidovorans,4,1,230,0.99616,0.0051195,1,2.6342e-17
733.54,Species,Clostridium difficile,5,9,232,1,0,1,1.0628e-93
734.55,Species,Clostridium difficile,5,9,232,1,0,1,1.4195e-118
""".splitlines()


@pytest.fixture(scope="module")
def isolates(real_data):
    real_data("isolates")
    return datasets.load_isolates()


@pytest.fixture(scope="module")
def found(isolates):
    return {
        variant: taxon_markers(*isolates, exceptions=[0, 0, 0, 0, 2, 2, 2], variant=variant)
        for variant in ("published", "exact")
    }


@pytest.mark.parametrize("row", range(17))
def test_published_row_to_the_printed_digits(found, row):
    mz, rank, taxon, *counts, auc, fpr, tpr, p = PUBLISHED[row].split(",")
    ours = found["published"].table.iloc[row]
    # The feature's name is itself rounded, to three decimals.
    assert float(ours["feature"]) == pytest.approx(float(mz), abs=0.0055)
    assert ours[["rank", "taxon"]].tolist() == [rank, taxon]
    assert ours[["n_obs", "n_siblings", "differences"]].tolist() == [int(n) for n in counts]
    assert [Decimal(f"{value:.5g}") for value in ours[["auc", "fpr", "tpr", "p"]]] == [
        Decimal(printed) for printed in (auc, fpr, tpr, p)
    ]


def test_the_exact_variant_changes_six_rows(found):
    published, exact = (found[v].table.set_index("feature") for v in ("published", "exact"))
    changed = exact[(exact["tpr"] != published["tpr"]) | (exact["rank"] != published["rank"])]
    assert changed["rank"].fillna("").to_dict() == {
        "609.487": "Family",
        "610.491": "Class",
        "849.732": "Phylum",
        "840.768": "Family",
        "649.505": "Family",
        "603.256": "",
    }
    assert changed["tpr"].dropna().tolist() == [23 / 25, 35 / 40, 44 / 50, 23 / 25, 24 / 25]


def test_one_pair_decides_603(found, isolates):
    species = found["exact"].explain(603.26).iloc[-1]
    assert (species["differences"], species["failed"]) == (229, "differences")
    pairs = tukey_kramer(isolates[0]["603.256"], isolates[1]["Species"])
    own = pairs[(pairs[["group_a", "group_b"]] == "Delftia acidovorans").any(axis=1)]
    assert own["significant"].sum() == 229
    assert round(own.loc[~own["significant"], "p"].min(), 3) == 0.052


def test_every_auc_equals_scikit_learns(found, isolates):
    intensities, taxonomy = isolates[0].dropna(), isolates[1]
    rows = found["exact"].by_rank.dropna(subset="taxon")
    assert len(rows) > 100
    for row in rows.itertuples():
        inside = taxonomy.loc[intensities.index, row.rank] == row.taxon
        assert row.auc == pytest.approx(roc_auc_score(inside, intensities[row.feature]), abs=1e-12)
