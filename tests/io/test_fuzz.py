"""Damaged files give a result or an InputError. MSIBOOK_FUZZ sets the rounds for a longer run."""

import os
import random
import re
import zipfile

import openpyxl
import pandas as pd
import pytest

from msibook import InputError, read_image, read_study, read_table, workflow
from msibook.io import annotate, read_bruker

pytestmark = [
    pytest.mark.filterwarnings("error"),
    pytest.mark.filterwarnings("ignore::msibook.InputWarning"),
]

ROUNDS = int(os.environ.get("MSIBOOK_FUZZ", 60))
PIECES = [
    *(bytes([byte]) for byte in b',;\t\n\r"#.-0 x<&\x00\xff'),
    *b"1e999 -1 NA nan inf 1,234 1.234 007 true 99999999999999999999 2147483648".split(),
    *b"1e-320 1e300 x y z index sample file mz tic".split(),
    "²٣é".encode(),
    b"",
]
TEXTS = {
    "table": 'Title\nid;dose;ok;note\n007;1,5;true;"a;b"\n012;1.234,5;false;c\n',
    "pixels": "x,y,roi,734.569,mz_760.585\n1,1,a,1.5,0\n2,1,a,20,7\n1,2,b,300,NA\n",
    "hdi": "File\n\t\t\t1\t2\n\t\t\t760.5\t734.5\n1\t0\t0\t0\t1.5\t1\t1\n2\t0.05\t0\t7\t20\t1\t2\n",
    "metaspace": '# a\n"formula","mz","x0_y0","x0_y1"\n"CO","734.5","1","2"\n"N","7.5","0","7"\n',
    "scils": "m/z;Spot 11;Spot 12\n734.569;1.5;20\n760.585;0;7\n",
    "spots": "Spot index;x;y\n10;100;0\n11;120.0002;0\n",
    "labels": "x,y,tissue,grade\n1,1,t,1\n2,1,s,2\n1,2,t,3\n",
    "boxes": "x_min,x_max,y_min,y_max,tissue\n1,1,1,2,t\n2,2,1,2,s\n",
    "vertices": "x,y,hole,roi\n0,0,0,a\n7,0,0,a\n0,7,0,a\n3,1,1,a\n4,1,1,a\n3,2,1,a\n",
    "geojson": '[{"geometry": {"type": "Polygon", "coordinates": [[[0, 0], [7, 0], [0, 7]]]}, '
    '"properties": {"name": "a", "z": 1, "classification": {"names": ["T", "P"]}}}]',
    "landmarks": "slide_x,slide_y,image_x,image_y\n0,0,0,0\n7,0,7,0\n0,7,0,7\n7,7,7,7\n3,3,3,3\n",
    "spaced": '"x" "y" "roi" "734.569"\n1 1 "a b" 1.5\n2 1 "c" 20\n1 2 "c" 0\n',
    "named": "spot,PC 34:1,734.569\nR00X001Y001,1.5,0\nR00X002Y001,20,7\n",
    "headers": 'name,"(1, 1)","(2, 1)"\nPC 34:1,1.5,0\nLPC,20,7\n',
    "turned": "pixel,a,b\nx,1,2\ny,1,1\n734.569,1.5,20\n",
    "spot list": "# X-pos Y-pos spot-name region\n-5 9 R00X001Y001 a b\n-2 9 R00X002Y001 c\n",
    "xcms": ",mzmed,rtmed,npeaks,KO,a,b\n1,200.1,60.5,2,2,30.5,NA\n2,300.1,90,2,1,31,11\n",
    "mzmine": "row ID,row m/z,a Peak area,b Peak area\n1,200.1,30,10\n2,200.1,31,11\n",
    "msdial": ",,Class,A,B\n,,Batch ID,1,1\nAlignment ID,Average Mz,Name,a,b\n0,200.1,U,3,1\n",
    "sheet": "file,spots,annotations,z,id\npixels.csv,,labels.csv,,1\nscils.csv,spots.csv,,,2\n",
}


def damage(content, rng):
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(content) + 1)
        words = list(re.finditer(rb'(?<=value=")[^"]*' if b"<" in content else rb"[\w.]+", content))
        match rng.randrange(8):
            case 0:
                content = content[:at]
            case 1:
                content = content[:at] + content[at + rng.randint(1, 12) :]
            case 2:
                content = content[:at] + rng.randbytes(1) + content[at + 1 :]
            case 3:
                lines = content.splitlines(keepends=True) or [b""]
                lines[rng.randrange(len(lines))] = rng.choice([b"", *lines])
                content = b"".join(lines)
            case 4 | 5 | 6 if words:
                word = rng.choice(words)
                content = content[: word.start()] + rng.choice(PIECES) + content[word.end() :]
            case _:
                content = content[:at] + rng.choice(PIECES) + content[at:]
    return content


def fuzz(path, read):
    original, outcomes = path.read_bytes(), set()
    read()
    for seed in range(ROUNDS):
        path.write_bytes(content := damage(original, random.Random(seed)))
        try:
            outcomes.add(len(read()) > 0)
        except InputError:
            outcomes.add("refused")
        except Exception as error:
            error.add_note(f"seed {seed}: {content[:400]!r}")
            raise
    assert "refused" in outcomes and False not in outcomes
    return outcomes


@pytest.mark.parametrize("kind", TEXTS)
def test_text(write, kind):
    files = {name: write(text, f"{name}.csv") for name, text in TEXTS.items()}
    pixels = pd.DataFrame({"x": [1, 2, 1], "y": [1, 1, 2]})
    readers = {
        "table": lambda: read_table(files["table"]),
        "scils": lambda: read_image(files["scils"], spots=files["spots"]),
        "spots": lambda: read_image(files["scils"], spots=files["spots"]),
        "labels": lambda: annotate(pixels, files["labels"]),
        "boxes": lambda: annotate(pixels, files["boxes"]),
        "vertices": lambda: annotate(pixels, files["vertices"]),
        "geojson": lambda: annotate(pixels, files["geojson"]),
        "landmarks": lambda: annotate(pixels, files["geojson"], landmarks=files["landmarks"]),
        "sheet": lambda: read_study(files["sheet"]),
        "spot list": lambda: annotate(pixels, files["spot list"]),
        "xcms": lambda: read_table(files["xcms"], features_in_rows=True),
        "mzmine": lambda: read_table(files["mzmine"], features_in_rows=True),
        "msdial": lambda: read_table(files["msdial"]),
    }
    assert True in fuzz(files[kind], readers.get(kind, lambda: read_image(files[kind])))


@pytest.mark.parametrize("ending", [".imzML", ".ibd"])
@pytest.mark.parametrize("kind", ["packed", "centroids", "profile", "shifted"])
def test_imzml(imzml, ending, kind):
    if kind == "shifted":
        heights = [50 * (n == 9) for n in range(30)]
        path = imzml([([s + n / 100 for n in range(30)], heights) for s in (100, 100.004)])
    elif kind == "profile":
        spectrum = [100 + n / 100 for n in range(30)], [50 * (n == 9) for n in range(30)]
        path = imzml([spectrum] * 2, continuous=True, profile=True)
    else:
        path = imzml([([100, 200], [1, 2]), ([100], [3])], packed=kind == "packed")
    assert True in fuzz(path.with_suffix(ending), lambda: read_image(path, ppm=200))


@pytest.mark.parametrize("ending", [".xlsx", ".parquet"])
def test_binary_tables(tmp_path, ending):
    table, path = pd.DataFrame({"a": [1.5, 2], "b": ["u", "v"]}), tmp_path / f"table{ending}"
    (table.to_excel if ending == ".xlsx" else table.to_parquet)(path)
    fuzz(path, lambda: read_table(path))


def test_a_sheet_inside_a_sound_archive(tmp_path, write):
    book, name = openpyxl.Workbook(), "xl/worksheets/sheet1.xml"
    for row in [["id", "group", "a"], ["u", "ill", 1.5], ["v", None, 2]]:
        book.active.append(row)
    book.active.merge_cells("B2:B3")
    book.save(path := tmp_path / "a.xlsx")
    with zipfile.ZipFile(path) as archive:
        parts = {own: archive.read(own) for own in archive.namelist()}
    sheet = write(parts[name], "sheet.xml")

    def read():
        with zipfile.ZipFile(path, "w") as archive:
            for own, content in (parts | {name: sheet.read_bytes()}).items():
                archive.writestr(own, content)
        return read_table(path)

    fuzz(sheet, read)


def test_bruker(tmp_path, write):
    procs = {"SI": 4, "OFFSET": 8.5, "SW_p": 4000, "SF": 500, "NC_proc": 2, "BYTORDP": 0}
    text = "".join(f"##${key}= {value}\n" for key, value in (procs | {"RG": 64, "NS": 8}).items())
    for sample in "ab":
        write(bytes(range(16)), f"{sample}/10/pdata/1/1r")
        write(text, f"{sample}/10/acqus")
        path = write(text, f"{sample}/10/pdata/1/procs")

    def read():
        write(path.read_bytes(), "b/10/acqus")
        return read_bruker(tmp_path)

    assert True in fuzz(path, read)


@pytest.mark.parametrize(
    "kind", ["cohort", "turned", "numbered", "isolates", "lineages", "mz", "pair"]
)
def test_input_of_the_notebooks(write, kind):
    people = write("id,ill,age\na,0,30\nb,1,41\nc,1,52\n", "people.csv")
    pixels, scils = (write(TEXTS[name], f"{name}.csv") for name in ("pixels", "scils"))
    text, read = {
        "cohort": (
            "id,fish,m1,m2\na,1.5,2,3\nb,2,NA,4\nc,3,1,5\n",
            lambda path: (
                workflow.read_cohort(
                    [path, people], outcome="ill", exposures="fish", metabolites="m*"
                ).outcome
            ),
        ),
        "isolates": (
            "id,Genus,500.1,mz_600\na,G,1.5,2\nb,H,2,0\n",
            lambda p: workflow.read_isolates(p)[0],
        ),
        "turned": (
            "Sample,c,a,b\nLabel,u,v,u\nm1,1.5,2,3\nm2,2,NA,4\n",
            lambda path: workflow.read_cohort([people, path], outcome="ill").outcome,
        ),
        "numbered": (
            ",ID,m1\n1,c,1.5\n2,a,2\n3,b,4\n",
            lambda path: workflow.read_cohort([people, path], outcome="ill").outcome,
        ),
        "lineages": (
            "id\tTaxon\t500.1\na\td__B;p__F(9);g__G;s__x\t1.5\nb\td__B; p__H; g__\t2\n",
            lambda p: workflow.read_isolates(p)[1],
        ),
        "mz": ("m/z\n734.569\n760.585\n", lambda path: workflow.read_pixels(pixels, mz=path)),
        "pair": (TEXTS["spots"], lambda path: workflow.read_pixels([path, scils])),
    }[kind]
    path = write(text)
    assert True in fuzz(path, lambda: read(path))
