"""The bacterial isolates of Chen et al."""

import warnings

import pandas as pd

from ._fetch import fetch


def load_isolates() -> tuple[pd.DataFrame, pd.DataFrame]:
    """Load 597 bacterial isolates: intensities at 17 m/z, and their lineages.

    Measured by Chen et al. (2024) and shared by J. McKenzie with bacterialTSM, under the MIT
    licence. The 17 features are those that the authors chose as examples of markers.

    Returns
    -------
    intensities : DataFrame
        Isolates by m/z. Seven isolates have no values.
    taxonomy : DataFrame
        The same isolates by seven ranks, from Gram stain to species.
    """
    path = fetch("isolates") / "Example_TSM.mat"
    # Importing mat-io switches a deprecated pandas option for the whole program; put it back.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*infer_string")
        with pd.option_context("future.infer_string", pd.get_option("future.infer_string")):
            from matio import load_from_mat

            content = load_from_mat(str(path))
    isolates = pd.RangeIndex(1, len(content["vars"]) + 1, name="isolate")
    names = [f"{mz:.3f}" for mz in content["varName"].ravel()]
    # Each cell of the MATLAB table is an array that holds one string.
    lineages = {rank: [cell.item() for cell in cells] for rank, cells in content["phyTab"].items()}
    taxonomy = pd.DataFrame(lineages, index=isolates)
    return pd.DataFrame(content["vars"], index=isolates, columns=names), taxonomy
