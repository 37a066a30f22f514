"""Writers of small files. The imzML one shares no code with any reader, and can misbehave."""

import uuid
import zlib

import numpy as np
import pytest

RUN = uuid.UUID("0123abcd-4567-89ef-0123-456789abcdef")
TYPES = {
    "f4": ("MS:1000521", "32-bit float"),
    "f8": ("MS:1000523", "64-bit float"),
    "i1": ("IMS:1100000", "8-bit integer"),
    "i4": ("MS:1000519", "32-bit integer"),
    "i8": ("MS:1000522", "64-bit integer"),
}


def param(accession, name, value=""):
    return f'<cvParam accession="{accession}" name="{name}" value="{value}"/>'


@pytest.fixture
def write(tmp_path):
    def file(content, name="table.csv", encoding="utf-8"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return file


@pytest.fixture
def imzml(tmp_path):
    def pair(
        spectra=None,
        *,
        name="run",
        places=None,
        types=("f8", "f4"),
        packed=False,
        continuous=False,
        profile=False,
        start=16,
        terms=None,
        edits=(),
    ):
        """By default four pixels, whose intensities at m/z 100, 200, 300 are k, 10k, 100k.

        ``terms`` is some XML for each spectrum.
        """
        if spectra is None:
            spectra = [([100, 200, 300], [k, 10 * k, 100 * k]) for k in (1, 2, 3, 4)]
        places = places or [(k % 2 + 1, k // 2 + 1) for k in range(len(spectra))]
        body, stored = [], {}
        with open(tmp_path / f"{name}.ibd", "wb") as ibd:
            ibd.write(RUN.bytes)
            ibd.seek(start)
            for place, arrays in zip(places, spectra, strict=True):
                xml = ""
                for group, values, code in zip(("mzs", "counts"), arrays, types, strict=True):
                    if not (continuous and group == "mzs" and stored):
                        content = np.asarray(values, "<" + code).tobytes()
                        content = zlib.compress(content) if packed else content
                        stored[group] = ibd.tell(), len(values), ibd.write(content)
                    offset, length, size = stored[group]
                    xml += (
                        f'<binaryDataArray><referenceableParamGroupRef ref="{group}"/>'
                        + param("IMS:1000102", "external offset", offset)
                        + param("IMS:1000103", "external array length", length)
                        + param("IMS:1000104", "external encoded length", size)
                        + "<binary/></binaryDataArray>"
                    )
                position = "".join(
                    param(f"IMS:100005{n}", f"position {'xyz'[n]}", v) for n, v in enumerate(place)
                )
                body.append(
                    f"<spectrum>{terms[len(body)] if terms else ''}"
                    f"<scanList><scan>{position}</scan></scanList>"
                    f"<binaryDataArrayList>{xml}</binaryDataArrayList></spectrum>"
                )
        packing = ("MS:1000574", "zlib compression") if packed else ("MS:1000576", "no compression")
        kinds = (("mzs", "MS:1000514", "m/z array"), ("counts", "MS:1000515", "intensity array"))
        groups = "".join(
            f'<referenceableParamGroup id="{group}">{param(*kind)}{param(*TYPES[code])}'
            f"{param(*packing)}</referenceableParamGroup>"
            for (group, *kind), code in zip(kinds, types, strict=True)
        )
        mode = ("IMS:1000030", "continuous") if continuous else ("IMS:1000031", "processed")
        form = (
            ("MS:1000128", "profile spectrum") if profile else ("MS:1000127", "centroid spectrum")
        )
        text = "\n".join(
            [
                '<?xml version="1.0" encoding="UTF-8"?>',
                '<mzML xmlns="http://psi.hupo.org/ms/mzml"><fileDescription><fileContent>',
                param(*mode) + param(*form) + param("IMS:1000080", "uuid", f"{{{RUN}}}"),
                "</fileContent></fileDescription>",
                f"<referenceableParamGroupList>{groups}</referenceableParamGroupList>",
                "<!--more--><run><spectrumList>",
                *body,
                "</spectrumList></run></mzML>",
            ]
        )
        for old, new in edits:
            assert old in text
            text = text.replace(old, new)
        (tmp_path / f"{name}.imzML").write_bytes(text.encode("latin-1"))
        return tmp_path / f"{name}.imzML"

    return pair
