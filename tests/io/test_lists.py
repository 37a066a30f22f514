"""Lists of the m/z values to extract."""

from contextlib import nullcontext

import pandas as pd
import pytest

from expect import refused, warned
from msibook import read_image, read_study
from msibook.io import read_pixels

pytestmark = pytest.mark.filterwarnings("error::msibook.InputWarning")

MZ, HEIGHTS = [99.95, 100, 100.05, 200, 200.05], [30, 5, 40, 7, 100]
SCILS = (
    "# Exported with SCiLS Lab\n#\nm/z;Interval Width (+/- Da);Color;Name;Intensity [Regions];\n"
    "200;0.01;#33a02c;;3.5;\n100;0.1;#ff0000;PC 34:1;2.5;\n"
)


@pytest.fixture(params=["spectra", "table"])
def image(request, imzml, write):
    if request.param == "spectra":
        return imzml([(MZ, HEIGHTS)])
    return write(f"x,y,{str(MZ)[1:-1]}\n1,1,{str(HEIGHTS)[1:-1]}\n", "image.csv")


@pytest.mark.parametrize(
    "text",
    [
        SCILS,
        SCILS.replace(".", ","),
        SCILS.upper().replace(";", "\t"),
        "Name,Interval Width (+/- ppm),m/z\n,50,200\nPC 34:1,1000,100\n",
        "m.z,Interval.Width.....mDa.,Name\n200,,\n100,100,PC 34:1\n",
    ],
)
def test_a_scils_list_gives_widths_and_names(image, write, text):
    path, sheet = write(text, "list.csv"), write(f"file\n{image.name}\n", "sheet.csv")
    with warned("windows.summed", count=1) if image.suffix == ".csv" else nullcontext():
        both = read_image(image, mz=path), read_study(sheet, mz=str(path))
        chosen = read_pixels(image, mz=path, features="PC 34:1")
    for data in both:
        assert data.X.tolist() == [[7, 75]]
        assert data.var["name"].tolist() == ["", "PC 34:1"]
        assert data.var["mz"].tolist() == [200, 100] and "ppm" not in data.uns
    assert chosen.X.tolist() == [[75]] and "interval" in chosen.uns["history"]


@pytest.mark.parametrize(
    ("old", "new", "kind"),
    [
        ("0.01", "-1", "windows.width"),
        ("0.01", "50", "windows.width"),
        ("Da", "1/K0", "windows.width_unit"),
    ],
)
def test_widths_that_cannot_be_used(imzml, write, old, new, kind):
    with refused(kind):
        read_image(imzml(), mz=write(SCILS.replace(old, new)))


def test_repeats_are_extracted_once(image, write, tmp_path):
    listed = pd.DataFrame({"name": ["a", "CO", "Co", "a"], "mz": [200, 100, 100, 200]})
    listed.to_excel(tmp_path / "list.xlsx", index=False)
    for mz in (listed, write(listed.to_csv()), tmp_path / "list.xlsx", listed["mz"]):
        with warned("windows.repeated_mz", count=2):
            data = read_pixels(image, mz=mz)
        assert data.X.tolist() == [[7, 5]] and list(data.var_names) == ["200.0", "100.0"]
        assert isinstance(mz, pd.Series) or list(data.var["name"]) == ["a", "CO; Co"]
