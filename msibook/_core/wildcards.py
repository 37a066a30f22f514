"""Names such as ``*.imzML``, which the Windows prompt passes on as they were typed."""

import glob
import os


def expanded(name: str) -> list[str]:
    """The files that match, in order; or the name itself, if it is a file or matches none."""
    if os.path.exists(name):
        return [name]
    return sorted(glob.glob(name.replace("[", "[[]"))) or [name]  # a bracket is only a bracket
