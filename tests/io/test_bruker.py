import numpy as np
import pytest
from numpy.testing import assert_allclose

from expect import found, refused, warned
from msibook.io import read_bruker, read_cohort

STORED = np.array([0, 1, -2, 30, 4, 5, 6, 7])


def write(
    root, sample, experiment=10, *, values=STORED, dtype="<i4", ending="\n", processing=1, **changes
):
    """A spectrum from 8 ppm downwards in steps of 1, unless changed."""
    folder = root / sample / str(experiment) / "pdata" / str(processing)
    folder.mkdir(parents=True)
    np.asarray(values, dtype).tofile(folder / "1r")
    procs = {"SI": len(values), "OFFSET": 8, "SW_p": 4000, "SF": 500, "NC_proc": 0}
    procs |= {"BYTORDP": int(dtype[0] == ">"), "DTYPP": 2 * (dtype[1] == "f")} | changes
    lines = ["##TITLE= 25 °C", "##$TI= <left open"]
    lines += [f"##${key}= {value}" for key, value in procs.items() if value is not None]
    (folder / "procs").write_bytes(ending.join([*lines, "##END="]).encode("latin-1"))
    return folder


@pytest.mark.parametrize("dtype", ["<i4", ">i4", "<f8", ">f8"])
@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_values_are_scaled_and_the_axis_ascends(tmp_path, dtype, ending):
    write(tmp_path, "007", dtype=dtype, ending=ending, NC_proc=3)
    write(tmp_path, "010", dtype=dtype, ending=ending, NC_proc=-2)
    spectra = read_bruker(tmp_path)
    assert spectra.index.tolist() == ["007", "010"]
    assert_allclose(spectra.columns, np.arange(1, 9))
    assert_allclose(spectra, [8 * STORED[::-1], STORED[::-1] / 4])


@pytest.mark.parametrize("below", ["", "a", "a/10"])
def test_any_level_of_the_folder(tmp_path, below):
    write(tmp_path, "a")
    assert read_bruker(str(tmp_path / below)).loc["a", 5.0] == 30


def test_different_axes_are_interpolated_without_moving_peaks(tmp_path):
    write(tmp_path, "fine", values=np.arange(16, 0, -1))
    write(tmp_path, "coarse", values=np.arange(14, -2, -2), OFFSET=7)
    with warned("bruker.one_axis", names=["coarse", "fine"], low=0.5, high=7):
        spectra = read_bruker(tmp_path)
    assert_allclose(spectra, [2 * spectra.columns] * 2)


def test_several_experiments_need_a_choice(tmp_path):
    write(tmp_path, "a", 10)
    write(tmp_path, "a", 11, NC_proc=1)
    with refused("bruker.experiments", sample="a", names=["10", "11"]):
        read_bruker(tmp_path)
    assert read_bruker(tmp_path, experiment=11).loc["a", 5.0] == 60
    write(tmp_path, "b", 10)
    with refused("bruker.experiments", sample="b", names=["10"]):
        read_bruker(tmp_path, experiment=11)


@pytest.mark.parametrize(
    ("changes", "kind", "values"),
    [
        ({"NC_proc": None}, "parameter", {"name": "NC_proc"}),
        ({"NC_proc": 5000}, "parameter", {"name": "NC_proc"}),
        ({"SF": 0}, "parameter", {"name": "SF"}),
        ({"OFFSET": "left"}, "parameter", {"name": "OFFSET"}),
        ({"SI": 16}, "size", {"size": 32, "expected": 64}),
        ({"OFFSET": 200}, "no_range", {}),
        ({"values": [1, np.nan] * 4, "dtype": "<f8"}, "not_numbers", {}),
    ],
)
def test_a_broken_spectrum_is_refused(tmp_path, changes, kind, values):
    write(tmp_path, "a")
    write(tmp_path, "b", **changes)
    with refused(f"bruker.{kind}", **values):
        read_bruker(tmp_path)


def test_no_sample_is_silently_skipped(tmp_path):
    for folder, kind in [(tmp_path / "x", "not_folder"), (tmp_path, "no_spectrum")]:
        with refused(f"bruker.{kind}", folder=folder):
            read_bruker(folder)
    write(tmp_path, "a")
    (tmp_path / "raw/10").mkdir(parents=True)
    (tmp_path / "raw/10/fid").touch()
    with refused("bruker.missing", path=tmp_path / "raw/10/pdata/1/1r"):
        read_bruker(tmp_path)
    (write(tmp_path, "raw") / "procs").unlink()
    with refused("bruker.missing", path=tmp_path / "raw/10/pdata/1/procs"):
        read_bruker(tmp_path)


def test_a_real_spectrum_equals_nmrglue_reading_it_whole(real_data):
    from nmrglue.fileio import bruker

    folder = real_data("urine") / "ADG10003u_007"
    spectrum = read_bruker(folder).iloc[0]
    _, expected = bruker.read_pdata(str(folder / "10/pdata/1"), read_acqus=False)
    assert_allclose(spectrum, expected[::-1])
    assert spectrum.loc[-0.2:0.2].idxmax() == pytest.approx(0, abs=3e-4)


def test_a_rack_of_numbered_experiments(tmp_path):
    for number, program in [(10, "noesy"), (11, "cpmg"), (100, "noesy"), (101, "cpmg")]:
        folder = write(tmp_path, "rack", number, values=STORED * number)
        (folder.parents[1] / "acqus").write_text(f"##$PULPROG= <{program}>\n")
    with refused("bruker.several") as caught:
        read_bruker(tmp_path / "rack")
    found(caught.value, "bruker.programs", programs=["noesy", "cpmg"])
    assert read_bruker(tmp_path / "rack", experiment="cpmg")[5.0].to_dict() == {
        "11": 330,
        "101": 3030,
    }


def test_a_rack_without_acqus_joins_a_cohort(tmp_path):
    for number in (10, 20, 30):
        write(tmp_path, "rack", number, values=STORED * number)
    (tmp_path / "cohort.csv").write_text("id,case,age\n30,1,50\n10,0,41\n20,1,62\n")
    cohort = read_cohort([tmp_path / "cohort.csv", tmp_path / "rack"], outcome="case")
    assert cohort.metabolites[5.0].to_dict() == {"30": 900, "10": 300, "20": 600}


def processed(root, **numbers):
    """Each spectrum's peak is 30 times its processing number."""
    for sample, own in numbers.items():
        for number in own:
            write(root, sample, processing=number, values=STORED * number)


@pytest.mark.parametrize(
    ("a", "b", "read"),
    [
        ([10], [10], [10, 10]),
        ([1, 2], [1, 2], [1, 1]),
        ([1, 10], [10], [10, 10]),
        ([1], [2], [1, 2]),
    ],
)
def test_the_processing_is_found(tmp_path, a, b, read):
    processed(tmp_path, a=a, b=b)
    (tmp_path / "a/10/pdata/999").mkdir()  # holds no spectrum
    assert (read_bruker(tmp_path)[5.0] / 30).tolist() == read


@pytest.mark.parametrize(("b", "processing"), [([2, 3], None), ([4], None), ([2, 3], 1)])
def test_a_doubtful_or_absent_processing_is_refused(tmp_path, b, processing):
    processed(tmp_path, a=[2, 3], b=b)
    with refused("bruker.processings", sample="a", numbers=["2", "3"]):
        read_bruker(tmp_path, processing=processing)


def test_the_processing_can_be_chosen(tmp_path):
    processed(tmp_path / "nmr", a=[2, 3], b=[2, 3])
    assert read_bruker(tmp_path / "nmr", processing=3)[5.0].tolist() == [90, 90]


def acquire(root, sample, gain, scans):
    folder = write(root, sample, values=STORED * gain * scans, dtype="<f8")
    (folder.parents[1] / "acqus").write_text(f"##$NS= {scans}\n##$RG= {gain}\n")


def test_gain_and_scans_are_scaled_away(tmp_path):
    for sample, gain, scans in [("a", 101.6, 32), ("b", 203.2, 32), ("c", 203.2, 128)]:
        acquire(tmp_path, sample, gain, scans)
    with warned("bruker.gain", least=0.25, most=2):
        assert_allclose(read_bruker(tmp_path)[5.0], 30 * 203.2 * 32)
    kept = read_bruker(tmp_path, keep_gain=True)[5.0]
    assert_allclose(kept / kept["b"], [0.5, 1, 4])


@pytest.mark.filterwarnings("error")
def test_spectra_acquired_alike_are_unchanged(tmp_path):
    acquire(tmp_path, "a", 64, 8)
    acquire(tmp_path, "b", 64, 8)
    assert read_bruker(tmp_path)[5.0].tolist() == [30 * 512] * 2
    write(tmp_path, "c")
    with warned("bruker.no_gain", names=["c"]):
        assert read_bruker(tmp_path)[5.0].tolist() == [30 * 512, 30 * 512, 30]
