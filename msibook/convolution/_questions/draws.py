"""A feature's draws, as ArviZ takes them."""

from typing import Any

import numpy as np

from .._shared.estimates import Outcome
from .._store.scan import Labels


def for_arviz(outcome: Outcome, labels: Labels) -> Any:
    import xarray

    from .._model.sampler import arviz

    chains, length = outcome.draws["intercept"].shape
    axes = {"chain": range(chains), "draw": range(length)}
    variables = {}
    for name, values in outcome.draws.items():
        last = "term" if name in ("log_fc", "presence_log_odds") else "roi"
        variables[name] = [*axes, last][: values.ndim], values.astype(float)
    names = {"term": labels.terms[: labels.factors.count("")], "roi": labels.rois}
    groups = {"posterior": xarray.Dataset(variables, axes | names)}
    if outcome.sample_stats:
        stats = {name: (list(axes), values) for name, values in outcome.sample_stats.items()}
        groups["sample_stats"] = xarray.Dataset(stats, axes)
    if outcome.log_likelihood is not None and outcome.pixels is not None:
        order = np.argsort(outcome.pixels)
        pointwise = [*axes, "pixel"], outcome.log_likelihood[..., order].astype(float)
        pixels = {"pixel": outcome.pixels[order]}
        groups["log_likelihood"] = xarray.Dataset({"intensity": pointwise}, axes | pixels)
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xarray.DataTree.from_dict(groups)
