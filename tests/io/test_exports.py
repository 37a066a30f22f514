import anndata
import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from expect import refused, warned
from msibook import Finding, read_image
from msibook.io import read_pixels

pytestmark = pytest.mark.filterwarnings("error::msibook.InputWarning")

VALUES = [[1.5, 0], [20, 7], [300, 8.25]]
PIXELS = "x,y,tissue,734.569,760.585\n1,1,a,1.5,0\n2,1,a,20,7\n1,2,b,300,8.25\n"
SPOTS = "# SCiLS\nSpot index;x;y\n12;100;-20.0002\n10;100;0\n11;120.0002;0\n"
ACROSS = "# SCiLS\n# more\nm/z;Spot 11;Spot 12;Spot 13\n734.569;1.5;20;300\n760.585;0;7;8.25\n"
DOWN = "m/z;734.569;760.585\nSpot 11;1.5;0\nSpot 12;20;7\nSpot 13;300;8.25\n"
HDI = [
    "Default file",
    "0\t\t\t0.0000\t0.0000",
    "\t\t\t1\t2",
    "\t\t\t760.585\t734.569",
    "1\t0.0\t0.0\t0\t1.5\t1\t1",
    "2\t0.05\t0.0\t7\t20\t1\t2",
    "3\t0.0\t0.05\t8.25\t300\t2\t1",
]
METASPACE = (
    "# Generated at 01/02/2024, 10:00\n# URL: https://example.org/?a=1,2\n"
    '"mol_formula","adduct","mz","moleculeNames","moleculeIds","x0_y0","x0_y1","x1_y0"\n'
    '"CO","M+H","734.569","PC(32:0), PE(35:0)","1, 2","1.5","20","300"\n'
    '"Co","M+H","760.585","PC(34:1)","3","0","7","8.25"\n'
)


def cell(line, column, text):
    return Finding("cell.place", line=line, column=column, text=text)


def check(image, places):
    assert image.to_df().to_numpy().tolist() == VALUES
    assert list(image.var_names) == ["734.569", "760.585"]
    assert image.var["mz"].tolist() == [734.569, 760.585]
    assert image.obs[["x", "y"]].to_numpy().tolist() == places == image.obsm["spatial"].tolist()


@pytest.mark.parametrize(
    "header",
    [
        "734.569", '"734,569"', "m/z 734.569", "mz_734.569", "X734.569", "m.z.734.569",
        "734.569 m/z ± 10 ppm", "7.34569E+02", "７３４．５６９",
    ],
)  # fmt: skip
def test_feature_headers(write, header):
    image = read_image(write(PIXELS.replace("734.569", header)))
    check(image, [[1, 1], [2, 1], [1, 2]])
    assert image.obs["tissue"].tolist() == ["a", "a", "b"]


def test_pixel_table_in_every_container(write, tmp_path):
    table = pd.read_csv(write(PIXELS)).rename(columns={"x": "X (µm)", "y": "Y (µm)"})
    table.to_excel(tmp_path / "a.xlsx", index=False)
    table.to_parquet(tmp_path / "a.parquet")
    for name in ("a.xlsx", "a.parquet"):
        image = read_image(tmp_path / name)
        check(image, [[1, 1], [2, 1], [1, 2]])
        image.write_h5ad(tmp_path / "again.h5ad")
        check(read_image(tmp_path / "again.h5ad"), [[1, 1], [2, 1], [1, 2]])


def test_named_features_and_missing_values(write):
    image = read_image(write("x,y,Patient ID,glucose,lactate\n01,1,4,NA,0\n02,1,4,2,3\n"))
    np.testing.assert_equal(image.X, [[np.nan, 0], [2, 3]])
    assert list(image.var_names) == ["glucose", "lactate"]
    assert image.obs["x"].tolist() == [1, 2]


def test_column_that_is_nearly_a_feature_is_pointed_out(write):
    with warned("export.maybe_ions", columns=["PC 760.585"]):
        assert read_image(write(PIXELS.replace("760", "PC 760"))).n_vars == 1


def test_named_ions_beside_an_mz(write):
    path = write("x,y,PC 32:0,cholesterol,782.567\n0,0,473,949,35\n1,0,144,249,312\n")
    with warned("export.maybe_ions", columns=["PC 32:0", "cholesterol"]):
        assert read_image(path).X.tolist() == [[35], [312]]
    assert read_image(path, named_features=True).X[0].tolist() == [473, 949, 35]


def test_columns_in_capitals(write):
    path = write("X,Y,Sample,TIC,734.569,760.585\n1,1,a,10,1,2\n1,1,b,40,8,2\n1,1,c,20,2,2\n")
    data = read_pixels(path, normalise="tic")
    assert data.obs["sample"].tolist() == ["a", "b", "c"]
    assert data.X.tolist() == [[2, 4], [4, 1], [2, 2]]


def test_mz_sums_the_columns_in_its_window(write):
    image = read_image(write(PIXELS), mz=[760.588])
    assert image.X.ravel().tolist() == [0, 7, 8.25]
    assert image.obs["tic"].tolist() == [1.5, 27, 308.25]
    with warned("windows.summed", count=1):
        assert read_image(write(PIXELS), mz=750, ppm=30_000).X.ravel().tolist() == [1.5, 27, 308.25]
    for far in (760.6, 900):
        with refused("windows.empty", ppm=10):
            read_image(write(PIXELS), mz=[734.569, far])


@pytest.mark.parametrize(
    ("content", "kind", "values"),
    [
        (PIXELS.replace("20", "n.d."), "cell.not_number", {"cell": cell(3, "734.569", "n.d.")}),
        (PIXELS.replace("20", "inf"), "export.infinite", {"x": 2}),
        (PIXELS.replace("2,1,a", ",1,a"), "image.blank_axis", {"place": "line 3", "axis": "x"}),
        (PIXELS.replace("x,", "column,"), "image.no_axis", {"axis": "x"}),
        (SPOTS, "export.no_features", {}),
        (ACROSS, "scils.half", {}),
        (DOWN, "scils.half", {}),
        ("\n".join(HDI)[:-8], "header.ragged", {"line": 7, "count": 4}),
        ("\n".join(HDI).replace("\t734.569", ""), "export.waters", {"line": 4}),
        (METASPACE.replace("760.585", "none"), "cell.not_number", {"cell": cell(5, "mz", "none")}),
    ],
)
def test_refusals(write, content, kind, values):
    with refused(kind, **values):
        read_image(write(content))


@pytest.mark.parametrize("intensities", [ACROSS, DOWN])
@pytest.mark.parametrize("marks", [";.", ",.", ";,"])
@pytest.mark.parametrize("offset", [0, 1])
def test_scils_pair(write, intensities, marks, offset):
    spots = SPOTS if offset else "Spot index;x;y\n13;100;-20.0002\n11;100;0\n12;120.0002;0\n"
    files = [text.translate(str.maketrans(";.", marks)) for text in (intensities, spots)]
    image = read_image(write(files[0]), spots=write(files[1], "spots.csv"))
    check(image, [[100, 0], [120.0002, 0], [100, -20.0002]])


def test_scils_spots_that_do_not_pair(write):
    def read(spots):
        return read_image(write(ACROSS), spots=write(spots, "spots.csv"))

    with refused("scils.unplaced", count=1):
        read(SPOTS.replace("\n11;", "\n50;"))
    with refused("scils.ambiguous"):
        read(SPOTS + "13;0;0\n")
    with refused("scils.repeated", ids=[10]):
        read(SPOTS + "10;0;0\n")
    with warned("scils.unmeasured", count=1):
        assert read(SPOTS + "9;0;0\n").obs["x"].tolist() == [100, 120.0002, 100]
    with refused("scils.swapped"):
        read_image(write(SPOTS, "spots.csv"), spots=write(ACROSS))


@pytest.mark.parametrize(
    "lines",
    [
        HDI,
        HDI[2:],
        ["one", "", "two\tparts", *HDI],
        [*HDI[:4], "\t\t\t55.1\t60.2", *HDI[4:]],
        [*HDI[:4], "# note", *HDI[4:]],
        [*HDI[:2], *("0\t0\t0" + line[2:] for line in [*HDI[2:4], "\t\t\t5\t6"]), *HDI[4:]],
        [line + "\t\r" for line in HDI],
        [line.replace(".", ",") for line in HDI],
    ],
)
def test_waters_hdi(write, lines):
    check(read_image(write("\n".join(lines), "hdi.txt")), [[0, 0], [0.05, 0], [0, 0.05]])


def test_features_numbered_from_one_are_not_waters(write):
    assert read_image(write("x\ty\troi\t1\t2\t3\n5\t5\t5\t1\t2\t3\n")).X.tolist() == [[1, 2, 3]]


def test_metaspace(write):
    image = read_image(write(METASPACE))
    check(image, [[0, 0], [0, 1], [1, 0]])
    assert image.var["mol_formula"].tolist() == ["CO", "Co"]
    assert image.var["moleculeNames"].iloc[0] == "PC(32:0), PE(35:0)"


def test_isomers_stay_apart(write):
    with warned("export.repeated_mz", count=1):
        image = read_image(write(METASPACE.replace("760.585", "734.569")))
    assert image.X.tolist() == VALUES
    assert list(image.var_names) == ["734.569", "734.569-1"]


def save_h5ad(path, kind=np.array, where="obsm"):
    image = anndata.AnnData(kind(np.array(VALUES)), var=pd.DataFrame(index=["734.569", "760.585"]))
    if where == "obsm":
        image.obsm["spatial"] = np.array([[1, 1], [2, 1], [1, 2]])
    elif where:
        image.obs[list(where)] = [[1, 1], [2, 1], [1, 2]]
    image.write_h5ad(path)
    return path


@pytest.mark.parametrize("kind", [np.array, sparse.csr_matrix, sparse.csc_matrix])
@pytest.mark.parametrize("where", ["obsm", "xy", "XY"])
def test_h5ad(tmp_path, kind, where):
    image = read_image(save_h5ad(tmp_path / "a.h5ad", kind, where))
    assert read_image(tmp_path / "a.h5ad", mz=760.585).X.ravel().tolist() == [0, 7, 8.25]
    assert sparse.issparse(image.X) == (kind is not np.array)
    check(image, [[1, 1], [2, 1], [1, 2]])


def test_unsafe_or_incomplete_h5ad(tmp_path, write):
    with refused("image.no_axis", axis="x"):
        read_image(save_h5ad(tmp_path / "a.h5ad", where=None))
    with refused("file.damaged", form="AnnData or other HDF5"):
        read_image(write("text", "b.h5ad"))

    def link(file):
        file["uns/other"] = h5py.ExternalLink(str(tmp_path / "a.h5ad"), "X")

    def huge(file):
        file.create_dataset("uns/huge", (10**6, 10**6), "f8", chunks=(10, 10))

    def wild(file):
        file["X/indices"][0] = 10**8

    for damage, kind in ((link, "hdf5.link"), (huge, "limit.array"), (wild, "file.damaged")):
        with h5py.File(save_h5ad(tmp_path / "c.h5ad", sparse.csr_matrix), "r+") as file:
            damage(file)
        with refused(kind):
            read_image(tmp_path / "c.h5ad")


def test_hdf5_that_is_not_visium(tmp_path):
    with h5py.File(tmp_path / "image.h5", "w") as file:
        file["msi/intensities"] = VALUES
    with refused("hdf5.other", groups=["msi"]):
        read_image(tmp_path / "image.h5")


@pytest.mark.parametrize(
    ("name", "shape", "kind"),
    [
        ("X", (51_000_000, 2), "limit.side"),
        ("X", (100_000, 20_001), "limit.array"),
        ("obs/_index", (51_000_000,), "limit.side"),
        ("matrix/barcodes", (51_000_000,), "limit.side"),
        ("matrix/data", (2_000_000_001,), "limit.array"),
    ],
)
def test_hdf5_past_a_limit_is_refused_unread(tmp_path, name, shape, kind):
    write_matrix(tmp_path)
    path = tmp_path / "filtered_feature_bc_matrix.h5"
    with h5py.File(
        path if "matrix" in name else (path := save_h5ad(tmp_path / "a.h5ad")), "r+"
    ) as file:
        del file[name]
        file.create_dataset(name, shape, "i1", chunks=True)
    with refused(kind, count=shape[0] if kind == "limit.side" else np.prod(shape)):
        read_image(path)


@pytest.mark.filterwarnings("ignore:Forward slashes")
@pytest.mark.parametrize("source", ["image", "sheet", "annotations"])
def test_a_slash_in_a_name_survives_saving(write, tmp_path, source):
    if hasattr(anndata.settings, "disallow_forward_slash_in_h5ad"):
        anndata.settings.disallow_forward_slash_in_h5ad = True  # as from 0.13; the reader undoes it
    image = write(PIXELS.replace("tissue", "dose (mg/kg)") if source == "image" else PIXELS)
    sheet = write("file,dose (mg/kg)\ntable.csv,a\n", "sheet.csv")
    labels = write("x,y,dose (mg/kg)\n1,1,a\n", "labels.csv") if source == "annotations" else None
    data = read_pixels(sheet if source == "sheet" else image, annotations=labels)
    data.write_h5ad(tmp_path / "a.h5ad")
    again = read_pixels(tmp_path / "a.h5ad", formula="~ `dose (mg/kg)`")
    assert again.obs["dose (mg/kg)"].iloc[0] == "a"


def write_matrix(folder):
    counts = sparse.csc_matrix([[1, 0], [0, 2], [3, 4]])  # genes by spots, as Space Ranger has it
    with h5py.File(folder / "filtered_feature_bc_matrix.h5", "w") as file:
        for key in ("data", "indices", "indptr", "shape"):
            file[f"matrix/{key}"] = getattr(counts, key)
        file["matrix/barcodes"] = np.array([b"AA-1", b"CC-1"])
        file["matrix/features/name"] = np.array([b"Ldha", b"Ldha", b"Myh1"])
        file["matrix/features/id"] = np.array([b"g1", b"g2", b"g3"])


@pytest.mark.parametrize(
    ("name", "header"),
    [
        ("tissue_positions_list.csv", ""),
        (
            "tissue_positions.csv",
            "barcode,in_tissue,array_row,array_col,pxl_row_in_fullres,pxl_col_in_fullres\n",
        ),
    ],
)
def test_visium(tmp_path, write, name, header):
    write_matrix(tmp_path)
    with refused("hdf5.no_positions", path=tmp_path / "spatial/tissue_positions.csv"):
        read_image(tmp_path)
    write(header + "CC-1,1,0,2,50,70\nGG-1,0,0,4,50,90\nAA-1,1,1,1,30,60\n", f"spatial/{name}")
    image = read_image(tmp_path)
    assert image.X.toarray().tolist() == [[1, 0, 3], [0, 2, 4]]
    assert image.obs[["x", "y"]].to_numpy().tolist() == [[60, 30], [70, 50]]
    assert list(image.var_names) == ["Ldha", "Ldha-1", "Myh1"]
    write(header + "CC-1,1,0,2,50,70\n", f"spatial/{name}")
    with refused("hdf5.unplaced", count=1, names=["AA-1"]):
        read_image(tmp_path)


def test_visium_with_antibodies_and_a_file_from_macos(tmp_path, write):
    write_matrix(tmp_path)
    with h5py.File(tmp_path / "filtered_feature_bc_matrix.h5", "r+") as file:
        kinds = [b"Antibody Capture", b"Gene Expression", b"Gene Expression"]
        file["matrix/features/feature_type"] = np.array(kinds)
    write(b"\0\5\26\7", "._filtered_feature_bc_matrix.h5")
    write("CC-1,1,0,2,50,70\nAA-1,1,1,1,30,60\n", "spatial/tissue_positions_list.csv")
    with warned("hdf5.not_genes", count=1, kinds=["Antibody Capture"]):
        image = read_image(tmp_path)
    assert image.X.toarray().tolist() == [[0, 3], [2, 4]]
    assert image.var["gene_id"].to_dict() == {"Ldha": "g2", "Myh1": "g3"}


def test_visium_hd(tmp_path):
    folder = tmp_path / "binned_outputs/square_008um"
    (folder / "spatial").mkdir(parents=True)
    write_matrix(folder)
    places = {"barcode": ["CC-1", "AA-1"], "in_tissue": 1, "array_row": 0, "array_col": [1, 0]}
    places |= {"pxl_row_in_fullres": [50.5, 30.5], "pxl_col_in_fullres": [70.5, 60.5]}
    pd.DataFrame(places).to_parquet(folder / "spatial/tissue_positions.parquet")
    for path in (tmp_path, folder):
        assert read_image(path).obs[["x", "y"]].to_numpy().tolist() == [[60.5, 30.5], [70.5, 50.5]]


def test_real_visium_section(real_data):
    image = read_image(real_data("muscle"))
    assert image.n_obs == 1011
    assert (image.obs["in_tissue"] == 1).all()


@pytest.mark.parametrize("name", ["a.pkl", "a.RDS", "a.raw"])
def test_formats_that_are_not_read_say_what_to_export(write, name):
    with refused("image.vendor_file" if name == "a.raw" else "image.program_file"):
        read_image(write(PIXELS, name))
