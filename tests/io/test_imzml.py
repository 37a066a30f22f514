import re
import struct
import sys
import tracemalloc
import uuid
import warnings

import numpy as np
import pytest
from pyimzml.ImzMLParser import ImzMLParser

from expect import found, refused, warned
from msibook import Finding, read_image
from msibook.io import normalise

pytestmark = pytest.mark.filterwarnings("error::msibook.InputWarning")

MZ = [100, 200, 300]
VALUES = [[k, 10 * k, 100 * k] for k in (1, 2, 3, 4)]
FLOAT32 = 'accession="MS:1000521" name="32-bit float"'


def read(path, **options):
    return read_image(path, mz=MZ, **options).X.tolist()


@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("types", [("f4", "f8"), ("f8", "f4"), ("i4", "i8"), ("i8", "i4")])
def test_modes_compression_and_types(imzml, continuous, packed, types):
    path = imzml(continuous=continuous, packed=packed, types=types)
    image = read_image(path)
    assert image.X.tolist() == read(path) == VALUES
    assert image.var["mz"].tolist() == MZ
    assert image.obs.to_numpy().tolist() == [[1, 1, 111], [2, 1, 222], [1, 2, 333], [2, 2, 444]]


@pytest.mark.parametrize("seed", range(5))
def test_sums_equal_a_direct_count(imzml, seed):
    rng = np.random.default_rng(seed)
    spectra = [(rng.uniform(100, 101, n), rng.integers(0, 99, n)) for n in (200, 0, 1, 50, 300)]
    mz = rng.uniform(100.1, 100.9, 12)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*overlap")
        image = read_image(imzml(spectra), mz=mz, ppm=300)
    expected = [[y[np.abs(x / m - 1) <= 300e-6].sum() for m in mz] for x, y in spectra]
    assert image.X.tolist() == expected
    assert image.obs["tic"].tolist() == [y.sum() for _, y in spectra]


def test_missing_ibd_is_named(imzml):
    path = imzml()
    path.with_suffix(".ibd").unlink()
    with refused("imzml.no_partner", wanted=path.with_suffix(".ibd")):
        read_image(path)


@pytest.mark.parametrize("endings", [(".IMZML", ".IBD"), (".imzml", ".ibd"), (".imzML", ".IBD")])
def test_endings_in_any_case(imzml, endings):
    path = imzml(name="run.v2 [a]")
    ibd = path.with_suffix(".ibd").rename(path.with_suffix(endings[1]))
    assert read(path.rename(path.with_suffix(endings[0]))) == read(ibd) == VALUES


@pytest.mark.parametrize("packed", [False, True])
def test_short_ibd_names_the_first_lost_pixel(imzml, packed):
    path = imzml(packed=packed)
    content = path.with_suffix(".ibd").read_bytes()
    path.with_suffix(".ibd").write_bytes(content[: len(content) * 2 // 3])
    with refused("imzml.cut_short", lost=2, of=4) as caught:
        read_image(path)
    found(caught.value, "imzml.pixel", spectrum=3, x=1, y=2)


def test_uuid(imzml):
    path = imzml()
    ibd = path.with_suffix(".ibd")
    content = ibd.read_bytes()
    ibd.write_bytes(uuid.UUID(bytes=content[:16]).bytes_le + content[16:])
    assert read(path) == VALUES
    ibd.write_bytes(bytes(range(16)) + content[16:])
    with refused("imzml.other_run") as caught:
        read(path)
    assert list(map(str, caught.value.options)) == ["ignore_uuid=True"]
    assert read(path, ignore_uuid=True) == VALUES


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize(
    "term",
    ['accession="MS:1000523" name="32-bit float"', 'accession="MS:1000521" name="64-bit float"'],
)
def test_type_in_doubt_is_settled_by_byte_length(imzml, term, packed):
    with warned("imzml.two_types", count=4) as caught:
        assert read(imzml(packed=packed, edits=[(FLOAT32, term)])) == VALUES
    assert len(caught) == 1


@pytest.mark.parametrize("z", [(), (0,), (7,)])
def test_coordinates_from_zero_and_constant_z(imzml, z):
    places = [(0, 0), (1, 0), (0, 1), (1, 1)]
    image = read_image(imzml(places=[(*place, *z) for place in places]))
    assert list(map(tuple, image.obs[["x", "y"]].to_numpy())) == places
    assert image.X.tolist() == VALUES


def test_several_z(imzml):
    path = imzml(places=[(1, 1, 0), (2, 1, 0), (1, 1, 1), (2, 1, 1)])
    for wrong in (None, 5):
        with refused("imzml.sections", found=[0, 1]) as caught:
            read(path, z=wrong)
        assert [option.setting for option in caught.value.options] == [0, "all"]
    assert read(path, z=0) == VALUES[:2]
    assert read(path, z=1) == VALUES[2:]
    assert read_image(path, z="all").obs["z"].tolist() == [0, 0, 1, 1]


@pytest.mark.skipif(sys.platform == "win32", reason="would write the gap out in full")
def test_large_offsets(imzml):
    assert read(imzml(start=1_156_000_000, edits=[("1156000000", "1.156e+09")])) == VALUES
    assert read(imzml(start=2**32 + 5)) == VALUES


@pytest.mark.skipif(sys.platform == "win32", reason="would write the gap out in full")
@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize(("edge", "stored"), [(2**31, "i4"), (2**32, "i4"), (2**32, "u4")])
def test_offsets_that_wrapped(imzml, edge, stored, continuous):
    path = imzml(start=edge - 50, continuous=continuous)
    text = path.read_text()
    wrapped = re.sub(r'(?<=offset" value=")\d+', lambda n: str(np.int64(n[0]).astype(stored)), text)
    assert wrapped != text
    path.write_text(wrapped)
    assert read(path) == VALUES


def test_an_unknown_unit_gives_no_pixel_size(imzml):
    size = '<cvParam accession="IMS:1000046" value="0.001" unitName="inch"/>'
    assert "pixel_size_um" not in read_image(imzml(edits=[("<!--more-->", size)])).uns


def test_declared_continuous_but_processed(imzml):
    spectra = [([100, 200, 300], [1, 2, 3]), ([100, 300, 400], [4, 5, 6])]
    edits = [('"IMS:1000031" name="processed"', '"IMS:1000030" name="continuous"')]
    assert read(imzml(spectra, edits=edits)) == [[1, 2, 3], [4, 0, 5]]


@pytest.mark.parametrize(
    "edit",
    [
        ("<!--more-->", '<sampleList><sample name="Müller, 20 µm, H&E"/></sampleList>'),
        (
            "<!--more-->",
            '<scanSettings><cvParam accession="IMS:1000046" value="?"/></scanSettings>',
        ),
        ("<scan>", '<scan><cvParam name="no accession"/><referenceableParamGroupRef ref="lost"/>'),
        ("<scan>", '<scan><cvParam accession="MS:1000511" name="ms levle"/><userParam/>'),
        ("fileDescription", "fileDescriptoin"),
        ("IMS:1000080", "IMS:0"),
        ("IMS:1000104", "IMS:0"),
        ("external offset", "extrenal offset"),
        (' xmlns="http://psi.hupo.org/ms/mzml"', ""),
        ("<?xml", "\xef\xbb\xbf\n<?xml"),
        (
            '<referenceableParamGroupRef ref="counts"/>',
            f'<cvParam accession="MS:1000515"/><cvParam {FLOAT32}/>',
        ),
    ],
)
def test_metadata_that_is_not_needed_cannot_stop_a_read(imzml, edit):
    assert read(imzml(edits=[edit])) == VALUES


@pytest.mark.parametrize(
    "size",
    [
        '"20000" unitAccession="UO:0000018"',
        '"0.02" unitName="millimeter"',
        '"0.002" unitAccession="UO:0000015"',
        '"0.002" unitName="Centimetres"',
        '"2e-5" unitAccession="UO:0000008" unitName="meter"',
        '"20" unitAccession="UO:0000015" unitName="micrometer"',
        '"20"',
    ],
)
def test_pixel_size_is_in_micrometres(imzml, size):
    params = "".join(f'<cvParam accession="IMS:100004{n}" value={size}/>' for n in (6, 7))
    image = read_image(imzml(edits=[("<!--more-->", f"<scanSettings>{params}</scanSettings>")]))
    assert image.uns["pixel_size_um"] == pytest.approx([20, 20])


@pytest.mark.parametrize(
    ("options", "kind", "values"),
    [
        ({"spectra": []}, "imzml.no_spectra", {}),
        ({"spectra": [([100, 200], [1, 2, 3])]}, "imzml.unequal", {"mz": 2, "intensities": 3}),
        ({"spectra": [([100, np.nan], [1, 2])]}, "imzml.impossible_mz", {}),
        ({"edits": [('length" value="3"', 'length" value="4000000000000"')]}, "limit.points", {}),
        (
            {"edits": [('offset" value="16"', 'offset" value="16.5"')]},
            "imzml.not_whole",
            {"text": "16.5", "term": "external offset"},
        ),
        ({"edits": [('offset" value="16"', 'offset" value="0"')]}, "imzml.impossible_offset", {}),
        ({"edits": [('offset" value="16"', 'offset" value="-16"')]}, "imzml.impossible_offset", {}),
        ({"edits": [("<spectrumList>", '<spectrumList count="50000001">')]}, "limit.spectra", {}),
        ({"edits": [("IMS:1000051", "IMS:0")]}, "imzml.no_position", {"spectrum": 1}),
        ({"edits": [('ref="counts"', 'ref="other"')]}, "imzml.no_array", {}),
        (
            {"edits": [("no compression", "xz compression")]},
            "imzml.compression",
            {"methods": ["xz compression"]},
        ),
        ({"edits": [("no compression", "zlib compression")]}, "imzml.damaged", {}),
        ({"edits": [(FLOAT32, FLOAT32.replace("float", "integer"))]}, "imzml.unknown_type", {}),
        ({"edits": [(FLOAT32, 'name="64-bit float"')]}, "imzml.wrong_size", {}),
        ({"edits": [("</spectrumList></run></mzML>", "")]}, "file.damaged", {"form": "imzML"}),
        (
            {"places": [(1, 1), (2, 1), (1, 2), (2, 2_000_000_000)]},
            "limit.span",
            {"pixel": Finding("imzml.pixel", spectrum=4, x=2, y=2_000_000_000)},
        ),
    ],
)
def test_refusals(imzml, options, kind, values):
    with refused(kind, **values):
        read_image(imzml(**options))


@pytest.mark.parametrize("listed", [False, True])
def test_too_many_values_are_refused_at_the_start_of_the_file(imzml, listed):
    mz = np.arange(100, 200)
    edits = [("<spectrumList>", '<spectrumList count="20000001">')]
    path = imzml([(mz, mz)] * 3, continuous=not listed, edits=edits)
    with refused("limit.values", pixels=20_000_001, features=100):
        read_image(path, mz=mz if listed else None)
    assert read_image(path, mz=150).X.tolist() == [[150]] * 3


def test_packed_array_longer_than_declared_is_not_unpacked(imzml):
    long = np.zeros(2_000_000)
    path = imzml([(long, long)], packed=True, edits=[('"2000000"', '"3"')])
    tracemalloc.start()
    with refused("imzml.damaged"):
        read_image(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < long.nbytes / 4


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("external", [False, True])
def test_entities_are_refused(imzml, write, encoding, external):
    value = f'SYSTEM "{write("private", "own.txt").as_uri()}"' if external else '"text"'
    path = imzml(edits=[("<mzML ", f"<!DOCTYPE mzML [<!ENTITY e {value}>]><mzML ")])
    path.write_text(path.read_text().replace("<!--more-->", "&e;"), encoding=encoding)
    with refused("imzml.entities"):
        read_image(path)


def test_empty_spectra_are_kept_and_normalised_safely(imzml):
    image = read_image(imzml([(MZ, [1, 2, 3]), (MZ, [0, 0, 0]), ([], [])]), mz=MZ)
    with warned("normalise.empty", count=2):
        assert normalise(image).X.tolist() == [[1, 2, 3], [0, 0, 0], [0, 0, 0]]


@pytest.mark.parametrize("mz", [99.9, 300.1, 5000])
@pytest.mark.parametrize("last", [MZ, [100, 300]])
def test_mz_outside_the_range_is_refused(imzml, mz, last):
    with refused("windows.outside", mz=[mz]) as caught:
        read_image(imzml([(MZ, MZ), (last, last)]), mz=[200, mz])
    found(caught.value, "windows.range", low=100, high=300)


def test_the_nearest_ion_is_never_taken(imzml):
    with refused("windows.empty", ppm=10, mz=["200.01"]):
        read_image(imzml(continuous=True), mz=[200.01])
    with warned("windows.no_signal", count=1):
        assert not read_image(imzml(), mz=[200.01]).X.any()


def test_values_that_are_not_finite_are_missing(imzml):
    path = imzml([(MZ, [1, np.inf, 3]), (MZ, [np.nan, 5, 6])])
    for mz in (None, MZ):
        with warned("imzml.not_finite", count=2):
            image = read_image(path, mz=mz)
        np.testing.assert_equal(image.X, [[1, np.nan, 3], [np.nan, 5, 6]])
        assert image.obs["tic"].tolist() == [4, 11]


def test_repeated_positions_are_pointed_out(imzml):
    with warned("imzml.repeated", count=1):
        assert read(imzml(places=[(1, 1), (2, 1), (1, 2), (1, 1)])) == VALUES


@pytest.mark.parametrize(
    ("options", "kind"),
    [
        ({"mz": []}, "windows.no_mz"),
        ({"mz": [-1]}, "windows.not_mz"),
        ({"mz": ["a"]}, "windows.not_mz"),
        ({"polarity": "+"}, "argument.choice"),
        ({"ms_level": 0}, "argument.count"),
        ({"ms_level": 2}, "imzml.no_level"),
        ({"sheet": "Data"}, "image.unused_option"),
        ({"header_line": {"other.csv": 2}}, "read.no_file"),
        ({"ppm": 0}, "argument.positive"),
        ({"ppm": 2e5}, "windows.too_wide"),
        ({"spots": "a.csv"}, "image.own_coordinates"),
        ({"layer": "counts"}, "image.no_layers"),
    ],
)
def test_bad_options(imzml, options, kind):
    with refused(kind):
        read_image(imzml(), **options)


def test_memory_follows_the_result(imzml):
    axis = np.linspace(100, 300, 50_001)
    path = imzml([(axis, np.ones(len(axis)))] * 200, continuous=True, profile=True)
    tracemalloc.start()
    assert read(path) == [[1, 1, 1]] * 200
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < path.with_suffix(".ibd").stat().st_size / 10


def test_public_files_agree_with_a_plain_loop(outside_files):
    warnings.simplefilter("ignore")
    paths = [p for p in outside_files.glob("imzml/*/*") if p.suffix.lower() == ".imzml"]
    assert len(paths) == 10
    for path in paths:
        image = read_image(path)
        mz = image.var["mz"].to_numpy()
        with ImzMLParser(str(path)) as peer:
            assert image.obs[["x", "y"]].to_numpy().tolist() == [
                list(c[:2]) for c in peer.coordinates
            ]
            for row in range(image.n_obs):
                x, y = (array.astype(float) for array in peer.getspectrum(row))
                expected = (np.abs(x / mz[:, None] - 1) <= 10e-6) @ y
                np.testing.assert_allclose(image.X[row], expected, rtol=1e-12, err_msg=path.name)
                assert image.obs["tic"].iloc[row] == pytest.approx(y.sum())


def test_official_examples_give_the_same_features(outside_files):
    for options in ({}, {"mz": [153.08, 328.9], "ppm": 1000}):
        a, b = (
            read_image(outside_files / f"imzml/official/Example_{mode}.imzML", **options)
            for mode in ("Continuous", "Processed")
        )
        assert a.X.any()
        assert a.to_df().equals(b.to_df())


def test_public_files_with_quirks(outside_files):
    folder = outside_files / "imzml/thyra"
    assert read_image(folder / "unit_nanometre.imzML").uns["pixel_size_um"] == [4.40625, 4.40625]
    with warned("imzml.several_sizes", count=2):
        assert "pixel_size_um" not in read_image(folder / "two_scansettings.imzML").uns
    with warned("imzml.two_types"):
        image = read_image(folder / "two_precision_terms.imzML")
    (first,) = struct.unpack_from("<d", (folder / "two_precision_terms.ibd").read_bytes(), 16)
    assert image.var["mz"].iloc[0] == first == 100
