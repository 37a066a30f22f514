"""Outlines, filled against matplotlib's test of a point in a polygon, which shares no code."""

import gzip
import json

import anndata
import numpy as np
import pandas as pd
import pytest
from matplotlib.path import Path
from scipy import sparse

import expect
from expect import refused, warned
from msibook import Finding, plot_image, read_image, read_study
from msibook._core.frame import frame_of
from msibook.io import annotate, plot_outlines, read_pixels

SIDE = 30
PIXELS = pd.DataFrame(np.indices((SIDE, SIDE)).reshape(2, -1).T + 1, columns=["x", "y"])
PIXELS["100.5"] = np.arange(len(PIXELS), dtype=float)
POINTS = PIXELS[["x", "y"]].to_numpy(float)
CORNERS = np.array([(2.0, 3), (28, 2), (27, 29), (3, 27), (15, 14), (8, 20)])


def inside(ring):
    return Path(ring).contains_points(POINTS)


def star(rng, centre, least, most, count=25):
    angle = (np.arange(count) + rng.random(count)) * 2 * np.pi / count
    reach = rng.uniform(least, most, (count, 1))
    return centre + reach * np.column_stack([np.cos(angle), np.sin(angle)])


def box(left, right, top=1, bottom=SIDE):
    """Round the pixels of these columns and rows."""
    left, right, top, bottom = left - 0.5, right + 0.5, top - 0.5, bottom + 0.5
    return np.array([(left, top), (right, top), (right, bottom), (left, bottom)])


def feature(*parts, kind="Tumor", **properties):
    """Each part is a ring, or a list of a ring and its holes."""
    parts = [part if isinstance(part, list) else [part] for part in parts]
    closed = [[[*ring.tolist(), ring[0].tolist()] for ring in part] for part in parts]
    geometry = {"type": "MultiPolygon", "coordinates": closed}
    if len(parts) == 1:
        geometry = {"type": "Polygon", "coordinates": closed[0]}
    if kind:
        properties["classification"] = {"name": kind, "color": [200, 0, 0]}
    properties = {"objectType": "annotation", "isLocked": True} | properties
    return {"type": "Feature", "id": "5e1f", "geometry": geometry, "properties": properties}


def vertices(ring, **columns):
    return pd.DataFrame({"x": ring[:, 0], "y": ring[:, 1], **columns})


def labelled(annotations, column="classification", **options):
    """Each pixel's label, or a dash."""
    found = annotate(PIXELS, annotations, keep="annotated", **options)[column]
    return found.reindex(PIXELS.index).fillna("-").to_numpy(str)


def to_slide(points, degrees=30, mirror=1):
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return (points * [1, mirror]) @ np.array([[cos, sin], [-sin, cos]]) * 200 + [31_000, 9_000]


def marks(image, slide=None):
    slide = to_slide(image) if slide is None else slide
    names = ["slide_x", "slide_y", "image_x", "image_y"]
    return pd.DataFrame(np.column_stack([slide, image]), columns=names)


@pytest.mark.parametrize("seed", range(4))
def test_ragged_parts_holes_and_islands_are_filled_as_matplotlib_fills_them(seed):
    rng = np.random.default_rng(seed)
    outer, hole = star(rng, (12, 12), 8, 12), star(rng, (12, 12), 4, 7)
    island, apart = star(rng, (12, 12), 1.5, 3), star(rng, (26, 26), 2, 5)
    truth = (inside(outer) & ~inside(hole)) | inside(island) | inside(apart)
    assert ((labelled(feature([outer, hole], island, apart)) == "Tumor") == truth).all()
    rings = [outer, hole, island, apart]
    parts = pd.concat([vertices(ring, part=n, roi="a") for n, ring in enumerate(rings)])
    numbered = parts.assign(vertex=parts.index)
    closed = pd.concat([vertices(np.vstack([ring, ring[0]]), roi="a") for ring in rings])
    for table in (
        parts,
        parts.assign(hole=parts["part"] == 1),
        numbered.sample(frac=1, random_state=seed),
        numbered.drop(columns="part"),
        closed,
        closed.rename(columns={"x": "vertex_x", "y": "Vertex Y"}),
    ):
        assert ((labelled(table, "roi") == "a") == truth).all()
    turned = [to_slide(ring, 36 * seed, (-1) ** seed) for ring in rings]
    landmarks = marks(CORNERS, to_slide(CORNERS, 36 * seed, (-1) ** seed))
    found = labelled(feature(turned[:2], *turned[2:]), landmarks=landmarks)
    assert ((found == "Tumor") == truth).all()


def test_every_wrapping_and_encoding_of_geojson(write):
    one = feature(box(1, 3), measurements={"Area": float("nan")}, name="Tumeur é")
    collection = {"type": "FeatureCollection", "features": [one]}
    text = json.dumps(collection, ensure_ascii=False, indent=2)
    for path in (
        write(json.dumps(one), "one.geojson"),
        write(json.dumps([one]), "list.json"),
        write(text, "marked.txt", "utf-8-sig"),
        write(text, "wide.txt", "utf-16"),
        write(gzip.compress(text.encode()), "packed.geojson.gz"),
    ):
        found = annotate(PIXELS, path, keep="annotated")
        assert len(found) == 90 and list(found.columns[3:]) == ["classification", "name", "roi"]
        assert found.iloc[0, 3:].tolist() == ["Tumor", "Tumeur é", "Tumeur é"]


def test_names_of_rois_and_derived_classes():
    derived = {"names": ["Tumor", "Positive"]}
    features = [
        feature(box(1, 2)),
        feature(box(3, 4)),
        feature(box(5, 6), name="Tumor 1", kind="Stroma"),
        feature(box(7, 8), name="m1"),
        feature(box(9, 10), name="m1", kind="Stroma"),
        feature(box(11, 12), kind=None, classification=derived, grade=3),
        feature(box(13, 30), kind=None),
    ]
    found = annotate(PIXELS, features)
    assert found["roi"].unique().tolist() == [
        "Tumor 2", "Tumor 3", "Tumor 1", "m1 Tumor", "m1 Stroma", "Tumor: Positive 1", "outline 1",
    ]  # fmt: skip
    assert found["grade"].count() == 60 and found["classification"].isna().sum() == 18 * SIDE
    assert set(annotate(PIXELS.assign(roi="own"), features)["roi"]) == {"own"}


@pytest.mark.parametrize("as_children", [False, True])
def test_the_inner_of_nested_outlines_counts(as_children):
    layers = [feature(box(1, 30), kind="Tissue"), feature(box(5, 20, 5, 20))]
    layers.append(feature(box(8, 10, 8, 10), kind="Necrosis"))
    if as_children:
        layers[1]["properties"]["childObjects"] = [layers.pop()]
        layers[0]["properties"]["childObjects"] = [layers.pop()]
    found = annotate(PIXELS, layers[::-1])
    assert found["classification"].value_counts().to_dict() == {
        "Tissue": 900 - 256, "Tumor": 256 - 9, "Necrosis": 9,
    }  # fmt: skip
    assert "nested" in found.attrs["joins"]


@pytest.mark.parametrize("kind", ["Ignore*", "Artefact*", "Ignore*: Positive", "Region*"])
def test_ignored_classes_are_cut_out_and_give_no_labels(kind):
    features = [
        feature(box(1, 30), kind="Region*"),
        feature(box(1, 20, 1, 20)),
        feature(box(3, 12, 3, 12), kind=kind),
        feature(box(5, 6, 5, 6), kind="Stroma"),  # an island in what is ignored
    ]
    with warned("geojson.ignored", count=2):
        counts = pd.Series(labelled(features)).value_counts().to_dict()
    assert counts == {"Tumor": 300, "Stroma": 4, "-": 596}
    with refused("geojson.all_ignored", count=2):
        labelled(features[::2])


@pytest.mark.parametrize(("kind", "left"), [("Ignore*", 10), ("Region*", 20)])
def test_an_ignored_area_that_crosses_another(kind, left):
    with warned("geojson.ignored", count=1):
        found = labelled([feature(box(1, 20)), feature(box(11, 30), kind=kind)])
    assert (found == "Tumor").sum() == left * SIDE


def test_an_ignored_area_stays_in_its_section():
    both = pd.concat([PIXELS.assign(sample=name) for name in "ab"], ignore_index=True)
    features = [feature(box(1, 30), sample=name) for name in "ab"]
    features.append(feature(box(1, 10), kind="Ignore*", sample="a"))
    with warned("geojson.ignored", count=1):
        found = annotate(both, features, keep="annotated")
    assert found["sample"].value_counts().to_dict() == {"a": 600, "b": 900}


@pytest.mark.parametrize("as_children", [False, True])
def test_cores_give_their_names_and_metadata_unless_they_are_missing(as_children):
    features = []
    for at, name in enumerate(["A-1", "A-2", "A-3"]):
        about = {"name": name, "isMissing": at == 1, "metadata": {"Case": f"00{at}"}}
        core = feature(box(10 * at + 1, 10 * at + 10), kind=None, objectType="tmaCore", **about)
        inner = feature(box(10 * at + 2, 10 * at + 4, 2, 3), name="left")
        if as_children:
            core["properties"]["childObjects"] = [inner]
        features += [core] if as_children else [inner, core]
    with warned("geojson.ignored", count=2):
        found = annotate(PIXELS, features, keep="annotated")
    assert found.groupby(["parent", "Case", "roi"]).size().to_dict() == {
        ("A-1", "000", "A-1"): 294, ("A-1", "000", "A-1 left"): 6,
        ("A-3", "002", "A-3"): 294, ("A-3", "002", "A-3 left"): 6,
    }  # fmt: skip


@pytest.mark.parametrize(
    "text",
    [
        '{"name": "Tumor", "color": [200, 0, 0], "locked": true}',
        "{'name': 'Tumor', 'color': [200, 0, 0]}",
        "{'color': array([200,   0,   0], dtype=int32), 'name': 'Tumor'}",
        ' {"names": ["Tumor"]}',
    ],
)
def test_a_class_written_as_text(text):
    outline = feature(box(1, 30), kind=None, classification=text, metadata="{'mouse': 'm1'}")
    assert set(labelled([outline])) == {"Tumor"} and set(labelled([outline], "mouse")) == {"m1"}


@pytest.mark.parametrize("text", ["{'name': 'Tu' + 'mor'}", "{'name': str(1)}", '{"name": "Tum'])
def test_a_class_written_as_text_is_never_run(text):
    with refused("geojson.as_text", text=text):
        labelled([feature(box(1, 30), kind=None, classification=text)])


def test_measurements_written_as_text_are_no_labels():
    found = annotate(PIXELS, [feature(box(1, 30), measurements='{"Area": 3}')])
    assert "measurements" not in found


def test_outlines_on_spectra(imzml, write):
    places = [(x, y) for y in range(1, 5) for x in range(1, 5)]
    path = imzml([([100], [1])] * 16, places=places)
    triangle = json.dumps(feature(np.array([(0.5, 0.5), (4, 0.5), (0.5, 4)])))
    found = read_pixels(path, annotations=write(triangle, "regions.geojson")).obs
    assert len(found) == 6 and set(found["classification"]) == {"Tumor"}
    with warned("vertices.assumed"):
        corners = write("x,y,roi\n1,1,a\n4,1,a\n4,4,a\n1,4,a\n")
        assert len(read_pixels(path, annotations=corners)) == 16
    with refused("table.sequence"):
        read_pixels(path, annotations=write("<ImagingSequence>\n<Area/>\n", "regions.mis"))


def test_detections_points_and_lines_are_left_out_and_counted():
    cell = feature(box(2, 2, 2, 2), kind="Immune", objectType="cell")
    old = feature(box(3, 3, 2, 2), kind="Immune", objectType=None) | {"id": "PathDetectionObject"}
    point = {"type": "Feature", "geometry": {"type": "MultiPoint", "coordinates": [[1, 1]]}}
    with warned("geojson.detections", count=2) as caught:
        assert set(labelled([feature(box(1, 30)), cell, old, point])) == {"Tumor"}
    expect.found(caught[0].message, "geojson.lines", count=1)
    assert (labelled([cell, old]) == "Immune").sum() == 2  # nothing else is there to use
    with refused("geojson.no_area"):
        labelled([point])


def test_a_ring_that_crosses_itself_keeps_both_loops():
    bow = np.array([(0.7, 0.6), (30.2, 20.3), (30.2, 0.6), (0.7, 20.3)])
    for annotations in (feature(bow), vertices(bow, classification="Tumor", vertex=range(4))):
        with warned("outlines.repaired", count=1):
            assert ((labelled(annotations) == "Tumor") == inside(bow)).all()


def test_crossing_outlines():
    left = feature(box(1, 16))
    with warned(
        "outlines.disputed", count=60, one="feature 1 ('Tumor')", other="feature 2 ('Stroma')"
    ):
        found = labelled([left, feature(box(15, 30, 0), kind="Stroma")])
    assert ((found == "-") == PIXELS["x"].isin([15, 16])).all()
    assert set(labelled([left, feature(box(15, 30))])) == {"Tumor"}
    beneath = labelled([left, feature(box(10, 30), kind=None)], "roi")
    assert (beneath == "Tumor 1").sum() == 16 * SIDE and "-" not in beneath
    for other in (box(1, 16), box(4, 30)):
        with refused("outlines.overlap"):
            labelled([left, feature(other, kind="Stroma")])


def test_scale_and_offset_keep_an_edge_through_pixel_centres():
    ring = np.array([(3.0, 3), (7, 3), (7, 9), (3, 9)])
    slide = feature((ring - [0.3, 40]) / [0.007, -0.003])
    found = labelled(slide, outline_scale=(0.007, -0.003), outline_offset=(0.3, 40))
    assert ((found == "Tumor") == inside(box(3, 7, 3, 9))).all()


def test_outlines_that_miss_the_image():
    with refused("outlines.spans", low=[1, 1], high=[30, 30], bounds=[50, 50, 950, 3050]) as caught:
        labelled(feature(box(1, 9) * 100))
    assert caught.value.kind == "outlines.missed" and caught.value.options[-1].name == "landmarks"
    with warned("outlines.outside", share=pytest.approx(0.99, abs=0.005)):
        labelled(feature(box(1, 30) * 10))
    with warned("outlines.unused", count=1, first="feature 2 ('Stroma')"):
        labelled([feature(box(1, 30)), feature(box(40, 41), kind="Stroma")])


def test_the_residual_error_of_landmarks_is_unbiased_and_reported():
    rng, squares = np.random.default_rng(0), []
    outline = feature(to_slide(box(1, 30)))
    for _ in range(40):
        landmarks = marks(CORNERS + rng.normal(0, 0.2, CORNERS.shape), to_slide(CORNERS))
        said = annotate(PIXELS, outline, landmarks=landmarks, keep="annotated").attrs["joins"]
        squares.append(float(said.split("error of ")[1].split()[0]) ** 2)
    # Chi-squared with 6 degrees of freedom, so the mean of 40 has a relative sd of 9%.
    assert np.mean(squares) == pytest.approx(2 * 0.2**2, rel=0.25)
    three = annotate(PIXELS, outline, landmarks=marks(CORNERS[:3]))
    assert "error is unknown" in three.attrs["joins"]


def test_doubtful_landmarks():
    outline = feature(to_slide(box(5, 25, 5, 25)))
    for row in range(len(CORNERS)):
        slipped = marks(CORNERS)
        slipped.loc[row, "image_x"] += 4
        with warned("landmarks.disagree_most", place=f"row {row}"):
            labelled(outline, landmarks=slipped)
    with warned("landmarks.stretched"):
        labelled(outline, landmarks=marks(CORNERS[:3], to_slide(CORNERS[:3] * [1, 1.5])))
    with warned("landmarks.huddled"):
        labelled(outline, landmarks=marks(CORNERS / 10))


@pytest.mark.parametrize(
    ("options", "kind", "values"),
    [
        ({"landmarks": marks(CORNERS[:2])}, "landmarks.too_few", {"count": 2}),
        ({"landmarks": marks(CORNERS[[0, 1, 1, 0]])}, "landmarks.too_few", {"count": 2}),
        (
            {"landmarks": marks(np.array([(1, 1), (10, 10.1), (20, 20), (30, 30)]))},
            "landmarks.on_a_line",
            {},
        ),
        ({"landmarks": marks(CORNERS, to_slide(CORNERS[::-1]))}, "landmarks.mismatched", {}),
        ({"landmarks": marks(CORNERS).replace(2.0, np.nan)}, "landmarks.blank", {"place": "row 0"}),
        ({"landmarks": marks(CORNERS).iloc[:, :3]}, "landmarks.columns", {"wrong": ["image_y"]}),
        ({"landmarks": marks(CORNERS), "outline_scale": 2}, "landmarks.both", {}),
        ({"outline_scale": 0}, "landmarks.zero_scale", {}),
        ({"outline_scale": [1, 2, 3]}, "landmarks.scale", {}),
        ({"outline_scale": "big"}, "landmarks.scale", {}),
        ({"outline_offset": 3}, "landmarks.offset", {}),
    ],
)
def test_placements_that_are_refused(options, kind, values):
    with refused(kind, **values):
        labelled(feature(box(1, 30)), **options)


@pytest.mark.parametrize(
    ("content", "kind", "values"),
    [
        ('{"type": "FeatureCollection", "features": [', "file.damaged", {"form": "GeoJSON"}),
        ('{"type": "FeatureCollection", "features": []}', "geojson.no_area", {}),
        ('{"regions": 3}', "geojson.not_a_feature", {}),
        ('{"type": "Polygon", "coordinates": [[1, 2], [3, 4], [5, 1]]}', "geojson.geometry", {}),
        ('{"type": "Polygon", "coordinates": [[[1, 2], [3], [5, 1]]]}', "geojson.geometry", {}),
        (
            '{"type": "Polygon", "coordinates": [[[1, 2], [3, null], [5, 1]]]}',
            "outlines.far_vertex",
            {},
        ),
        (
            "x,y,vertex,roi\n1,1,1,a\n9,1,2,a\n9,9,3,b\n",
            "vertices.no_area",
            {"place": "line 2", "count": 2},
        ),
        (
            "x,y,vertex,roi\n1,1,1,a\n9,1,,a\n9,9,3,a\n",
            "vertices.unnumbered",
            {"place": "line 3", "column": "vertex"},
        ),
        ("x,y,vertex,hole,roi\n1,1,1,1,a\n9,1,2,1,a\n9,9,3,1,a\n", "vertices.lone_hole", {}),
        ("x,y,vertex,hole,roi\n1,1,1,?,a\n9,1,2,?,a\n9,9,3,?,a\n", "vertices.unknown_mark", {}),
        ("x,y,vertex\n1,1,1\n9,1,2\n9,9,3\n", "annotations.no_labels", {}),
    ],
)
def test_broken_outlines(write, content, kind, values):
    with refused(kind, **values):
        annotate(PIXELS, write(content, "regions.txt"))


def test_tables_of_pixels_are_not_taken_for_outlines():
    block = PIXELS.query("x < 12 and y < 9")[["x", "y"]]
    snake = block.assign(k=block["y"] * (-1) ** block["x"]).sort_values(["x", "k"])[["x", "y"]]
    corner = pd.DataFrame({"x": [1, 2, 1], "y": [1, 1, 2]})
    for table in (block, snake, corner):
        found = annotate(PIXELS, table.assign(part="head", ring=2), keep="annotated")
        assert len(found) == len(table) and list(found.columns[3:]) == ["part", "ring"]
        assert frame_of(found).outlines is None
    with refused("annotations.not_outlines"):
        annotate(PIXELS, block.assign(roi="a"), outline_scale=2)


def test_sections_of_one_table_have_their_own_outlines_and_landmarks():
    both = pd.concat([PIXELS.assign(sample=name) for name in "ab"], ignore_index=True)
    table = vertices(box(1, 3), tissue="t")
    moved = pd.concat([marks(CORNERS + [n, 0], CORNERS).assign(Sample="AB"[n]) for n in (0, 1)])
    found = annotate(both, table, landmarks=moved, keep="annotated")
    assert found.groupby("sample")["x"].min().tolist() == [1, 2]
    assert frame_of(found[found["sample"] == "b"]).own_outlines()["x"].min() == 1.5
    named = pd.concat([table.assign(sample="a"), vertices(box(7, 9), tissue="t", sample="b")])
    assert annotate(both, named, keep="annotated").groupby("sample")["x"].min().tolist() == [1, 7]
    with refused("outlines.shared_coordinates"):
        annotate(both, table)


@pytest.fixture
def sheet(write):
    """Three sections, whose outlines are placed in three ways and lie at x = 1, 2 and 3."""
    for name in "abc":
        write(PIXELS.assign(**{"200.5": 1}).to_csv(index=False), f"{name}.csv")
    write(json.dumps([feature(to_slide(box(1, 9)))]), "a.geojson")
    write(marks(CORNERS).to_csv(index=False, sep=";", decimal=","), "Marks.csv")
    write(json.dumps([feature((box(2, 9) - [5, 7]) * 50)]), "b.geojson")
    write(vertices(box(3, 9) * 4, classification="Tumor", roi="c").to_csv(), "c-vertices.csv")
    return write(
        "file,annotations,Landmarks,outline_scale,outline_offset_x,outline_offset_y\n"
        "a.csv,a.geojson,Marks.csv,,,\nb.csv,b.geojson,,0.02,5,7\nc.csv,c-vertices.csv,,,,\n"
    )


def left_edges(axes):
    return [min(ring[:, 0].min() for ring in ax.collections[0].get_segments()) for ax in axes]


def test_a_sheet_places_each_section_and_the_outlines_stay_with_the_data(sheet, write, tmp_path):
    data = read_pixels(sheet, outline_scale=0.25, formula="~ classification", normalise="tic")
    assert data.obs.groupby("roi")["x"].min().to_dict() == {"a Tumor 1": 1, "b Tumor 1": 2, "c": 3}
    assert "6 landmarks left a residual error of 0.00" in data.uns["joins"]
    assert not {"landmarks", "outline_scale"} & set(data.obs) and "1,980 of" in data.uns["history"]
    del data.obs["file"]  # which the next sheet has too
    data.write_h5ad(tmp_path / "all.h5ad")
    for again in (data, read_image(tmp_path / "all.h5ad"), read_study(write("file\nall.h5ad\n"))):
        axes = plot_outlines(again[again.obs["sample"] != "a"])
        assert left_edges(axes) == [1.5, 2.5]
        np.testing.assert_array_equal(axes[0].images[0].get_array().T.ravel(), PIXELS["100.5"] + 1)
        assert [text.get_text() for text in axes[0].figure.legends[0].texts] == ["Tumor"]
    ax = plot_image(data[data.obs["sample"] == "c"], 100.5)
    assert left_edges([ax]) == [2.5] and ax.get_xlim() == (2.5, 9.5)


def test_a_sheet_says_which_row_is_at_fault(sheet, write):
    with refused("sheet.row", place="line 2") as caught:
        read_study(write("file,annotations\na.csv,a.geojson\n"))
    assert expect.found(caught.value, "outlines.missed").values["remedy"].kind == "sheet.place"
    with refused(
        "sheet.row", place="line 2", cause=Finding("sheet.half_a_pair", name="outline_offset")
    ):
        read_study(write("file,annotations,outline_offset_x\na.csv,a.geojson,3\n"))
    with refused("sheet.placing", wrong=["outline_offset"]):
        read_study(write("file,annotations,outline_offset\na.csv,a.geojson,3\n"))
    for files in (write("file\na.csv\n"), sheet.with_name("a.csv")):
        with refused("sheet.nothing_to_place"):
            read_pixels(files, outline_scale=2)
    with warned("outlines.unlabelled", count=630, of=900):
        assert (
            len(read_study(write("file,annotations,landmarks\na.csv,a.geojson,Marks.csv\n"))) == 900
        )


def test_the_input_is_unchanged_and_a_second_set_of_outlines_is_added():
    image = anndata.AnnData(sparse.csr_matrix(PIXELS[["100.5"]]), obsm={"spatial": POINTS})
    for data in (image, PIXELS):
        first = annotate(data, feature(box(1, 30)))
        second = annotate(first, vertices(box(4, 9), zone="z"), keep="annotated")
        counts = [frame_of(own).outlines for own in (data, first, second)]
        assert counts[0] is None and [own["ring"].nunique() for own in counts[1:]] == [1, 2]
        assert len(plot_outlines(second)[0].collections) == 2
    with refused("outlines.none"):
        plot_outlines(image)
