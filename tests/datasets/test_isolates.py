from msibook import datasets


def test_isolates_have_seven_ranks_and_seven_empty_rows(real_data):
    real_data("isolates")
    intensities, taxonomy = datasets.load_isolates()
    assert intensities.shape == (597, 17)
    assert intensities.index.equals(taxonomy.index)
    assert intensities.columns[[0, -1]].tolist() == ["227.202", "734.545"]
    assert intensities.isna().all(axis=1).sum() == intensities.isna().any(axis=1).sum() == 7
    assert taxonomy.nunique().to_dict() == {
        "Gram": 2, "Phylum": 5, "Class": 11, "Order": 23, "Family": 47, "Genus": 81, "Species": 233,
    }  # fmt: skip
    assert taxonomy.loc[1, "Species"] == "Bacteroides acidifaciens"
