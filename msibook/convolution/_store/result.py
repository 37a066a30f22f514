"""A scan as one file."""

from dataclasses import asdict
from pathlib import Path

from ..._core.errors import InputError
from .._design.coding import Coding
from .._design.options import Options
from .._design.terms import Design
from .._fast.adjust import Adjustment
from .._shared.priors import Steepness
from .._shared.strata import Learned
from . import older
from .archive import read_archive, write_archive
from .scan import Labels, Scan, as_content, from_content

_KIND = "fold-change result"


def write_result(path: Path, scan: Scan) -> None:
    content = {
        "settings": scan.options.as_dict(),
        "labels": asdict(scan.labels),
        "priors": {name: asdict(prior) for name, prior in scan.priors.items()},
        "steepness": scan.steepness._asdict(),
        "surveys": list(map(as_content, scan.roi_fits)),
        "outcomes": list(map(as_content, scan.outcomes)),
        "design": scan.design and asdict(scan.design),
        "repeatable": scan.repeatable,
        "adjustment": scan.adjustment and asdict(scan.adjustment),
    }
    write_archive(path, _KIND, content)


def read_result(path: Path) -> tuple[Scan, int]:
    """The scan, and the version of its file's format."""
    content = read_archive(path, _KIND)
    try:
        content = older.upgrade_result(content)
        options, labels = Options(**content["settings"]), Labels(**content["labels"])
        outcomes = [from_content("outcome", own) for own in content["outcomes"]]
        design, adjustment = content["design"], content["adjustment"]
        design = design and Design(**design | {"coding": Coding(**design["coding"])})
        scan = Scan(
            options=options,
            labels=labels,
            roi_fits=[older.with_signal(from_content("survey", own)) for own in content["surveys"]],
            outcomes=outcomes,
            priors={name: Learned(**prior) for name, prior in content["priors"].items()},
            steepness=Steepness(**content["steepness"]),
            design=design,
            adjustment=adjustment and Adjustment(**adjustment),
            repeatable=content["repeatable"],
            method=older.method_of(options, outcomes),
            levels=design.coding.levels if design else older.levels_in(labels),
        )
    except (KeyError, TypeError, IndexError, ValueError, AttributeError) as error:
        raise InputError.of("stored.incomplete", path=path) from error
    return scan, content["version"]
