"""Spectra of two polarities or MS levels are never merged."""

import pytest

from expect import refused, warned
from msibook import read_image, read_study
from msibook.io import mean_spectrum, pick_peaks, read_pixels

pytestmark = pytest.mark.filterwarnings("error::msibook.InputWarning")

POSITIVE = '<cvParam accession="MS:1000130" name="positive scan"/>'
NEGATIVE = '<cvParam accession="MS:1000129" name="negative scan"/>'
SPECTRA = [([100, 200], [1, 2]), ([100, 300], [3, 4]), ([100, 200], [5, 6]), ([100, 300], [7, 8])]
PLACES = [(1, 1), (1, 1), (2, 1), (2, 1)]
FIRST, SECOND = [[1, 2], [5, 6]], [[3, 4], [7, 8]]


def level(number):
    return f'<cvParam accession="MS:1000511" name="ms level" value="{number}"/>'


@pytest.fixture
def switching(imzml):
    def pair(first=POSITIVE, second=NEGATIVE, **options):
        return imzml(SPECTRA, places=PLACES, terms=[first, second] * 2, **options)

    return pair


@pytest.mark.parametrize("form", ["own", "accession", "name", "value", "group", "content"])
def test_one_polarity_is_chosen(switching, form):
    group = f'<referenceableParamGroup id="minus">{NEGATIVE}</referenceableParamGroup><!--more-->'
    options = {
        "own": {},
        "accession": {"second": '<cvParam accession="MS:1000129"/>'},
        "name": {"second": '<cvParam accession="MS:1000130" name="Negative scan"/>'},
        "value": {"second": '<cvParam name="scan polarity" value="Negative"/>'},
        "group": {"second": '<referenceableParamGroupRef ref="minus"/>'},
        "content": {"second": "", "edits": [("</fileContent>", f"{NEGATIVE}</fileContent>")]},
    }[form]
    path = switching(**{"edits": [("<!--more-->", group)]} | options)
    with refused("imzml.polarities", positive=2, negative=2) as caught:
        read_image(path)
    for option, values, mz in zip(caught.value.options, (FIRST, SECOND), (200, 300), strict=True):
        image = read_image(path, polarity=option.setting)
        assert image.X.tolist() == values and image.var["mz"].tolist() == [100, mz]
        assert image.uns["polarity"] == option.setting


def test_peaks_are_picked_in_one_mode(switching):
    path = switching()
    assert pick_peaks(path, polarity="negative")["mz"].round().tolist() == [100, 300]
    assert mean_spectrum(path, polarity="positive")["mz"].max() < 201


def test_a_polarity_that_the_file_lacks_or_does_not_declare(imzml, switching):
    with refused("image.other_polarity", found="positive"):
        read_image(imzml(terms=[POSITIVE] * 4), polarity="negative")
    with warned("image.no_polarity"):
        assert len(read_image(imzml(), polarity="negative")) == 4
    with refused("imzml.no_polarity", count=1):
        read_image(imzml(terms=[POSITIVE, NEGATIVE, "", POSITIVE]), polarity="positive")


@pytest.mark.parametrize("tandem", [level(2), '<cvParam accession="MS:1000580"/>'])
@pytest.mark.parametrize("survey", [level(1), level(0), ""])
def test_ms1_is_read_by_default(switching, survey, tandem):
    path = switching(tandem, survey)
    with warned("imzml.other_levels", count=2, level=1):
        assert read_image(path).X.tolist() == SECOND
    assert read_image(path, ms_level=1).X.tolist() == SECOND
    data = read_pixels(path, ms_level=2)
    assert data.X.tolist() == FIRST and "MS level 2" in data.uns["history"]


def test_a_file_of_fragments_alone_is_read(imzml):
    assert read_image(imzml(terms=[level(2)] * 4)).uns["ms_level"] == 2


def test_files_of_different_modes_are_not_averaged(imzml):
    plus, minus = imzml(name="a", terms=[POSITIVE] * 4), imzml(name="b", terms=[NEGATIVE] * 4)
    with refused("peak_picking.polarities", positive=plus, negative=minus):
        pick_peaks(plus.parent / "*.imzML")
    fragments = imzml(name="c", terms=[level(2)] * 4)
    for read in (read_pixels, mean_spectrum):
        with refused("imzml.unlike_levels", levels=[1, 2]):
            read([plus, fragments])


def test_each_mode_of_one_file_is_a_sample(switching, write):
    switching()
    with warned("sheet.polarities"):
        study = read_study(write("file,polarity\nrun.imzML,+\nrun.imzML,-\n"), mz=100)
    assert study.obs["sample"].unique().tolist() == ["run positive", "run negative"]


def test_a_study_keeps_one_polarity(imzml, switching, write):
    switching(name="both")
    imzml(SPECTRA[::2], name="plus", terms=[POSITIVE] * 2)
    imzml(SPECTRA[1::2], name="minus", terms=[NEGATIVE] * 2)
    sheet = write("file,mouse\nplus.imzML,a\nboth.imzML,b\nminus.imzML,c\n")
    with refused("imzml.polarities"):
        read_study(sheet)
    with warned("sheet.other_polarity", files=["plus.imzML"]):
        study = read_pixels(sheet, polarity="negative")
    assert study.X.tolist() == SECOND * 2 and study.obs["mouse"].tolist() == list("bbcc")
    assert study.uns["polarity"] == "negative" and "negative" in study.uns["history"]
    with refused("sheet.no_polarity"):
        read_study(write("file\nplus.imzML\n"), polarity="negative")


def test_a_sheet_may_declare_each_polarity(switching, write):
    switching(name="both")
    write("x,y,100,300\n1,1,9,9\n", "plain.csv")
    sheet = write("file,Polarity\nboth.imzML,pos\nboth.imzML,Neg\nplain.csv,negative\n")
    with warned("sheet.other_polarity", count=1):
        assert read_study(sheet, polarity="negative").X.tolist() == [*SECOND, [9, 9]]
    with warned("sheet.polarities"):
        study = read_study(write("file,polarity\nboth.imzML,+\nplain.csv,-\n"), mz=100)
    assert study.X.ravel().tolist() == [1, 5, 9]


def test_a_pattern_may_match_the_files_that_macos_adds(imzml, write, tmp_path):
    imzml()
    write(b"\0\5\26\7", "._run.imzML")
    assert len(read_pixels(tmp_path.glob("*.imzML"))) == 4
    assert len(pick_peaks(tmp_path.glob("*.imzML"))) == 3
