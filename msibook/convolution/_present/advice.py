"""What to change when the model does not reproduce a feature's data."""

from typing import Any

import pandas as pd

from .._design.options import Options

# How far outside the replicates' range a statistic must lie to be worth acting on.
_BY_DIFFERENCE = {"share of zeros": 0.05, "mean": 0.1, "skewness": 0.5}
_BY_SHARE = {"sd": 0.15, "neighbour semivariance": 0.3}  # of the range's nearer end


def advise(feature: Any, check: pd.DataFrame, options: Options) -> list[str]:
    sentences = []
    for statistic, row in check.to_dict("index").items():
        name, high = str(statistic), row["observed"] > row["upper"]
        limit = row["upper"] if high else row["lower"]
        allowed = _BY_SHARE[name] * limit if name in _BY_SHARE else _BY_DIFFERENCE[name]
        if not row["inside"] and abs(row["observed"] - limit) > allowed:
            fault, remedy = _fault_and_remedy(name, high, options)
            sentences.append(
                f"Feature {str(feature)!r} fails a model check: {fault} ({name} "
                f"{row['observed']:.2g}; simulated, {row['lower']:.2g} to {row['upper']:.2g}). "
                f"{remedy}"
            )
    return sentences


def _fault_and_remedy(statistic: str, high: bool, options: Options) -> tuple[str, str]:
    if statistic == "share of zeros":
        return f"it has {'more' if high else 'fewer'} zeros than the model gives", _zeros(options)
    if statistic == "mean":
        side = "higher" if high else "lower"
        return f"its positive values are {side} than the model gives", _zeros(options)
    if statistic == "skewness" and high:
        return "some pixels are far brighter than the model allows", (
            "Look for hot spots or a second tissue in its images, and leave them out or give them "
            "a label of their own with annotations=."
        )
    if statistic == "skewness":
        return "some pixels are far dimmer than the model allows", (
            "Look for background or holes in its images, and leave them out with mask=True or "
            "with annotations=."
        )
    if statistic == "sd":
        fault = f"it varies {'more' if high else 'less'} within ROIs than the model gives"
        if options.variances != ["roi", "roi"]:
            return fault, "Give each ROI its own variances with variances='roi'."
        return fault, (
            "If a ROI holds several tissues, label them with annotations= and add that column to "
            "the formula."
        )
    if high:
        return "neighbouring pixels differ more than the model gives", (
            "Look for stripes or single hot pixels in its images. If whole pixels are bright or "
            "dim, use normalise='tic'."
        )
    fault = "neighbouring pixels are more alike than the model gives"
    if options.sites is not None or options.kernel_sd is not None:
        return fault, "Leave sites= and kernel_sd= unset, so that the variogram chooses them."
    return fault, (
        "If the images were smoothed, export them again without that; if not, compare the result "
        "with a kernel that follows finer detail, such as kernel_sd=2."
    )


def _zeros(options: Options) -> str:
    if options.zeros != "learned":
        return "Let the data say what a zero means, with zeros='learned'."
    slides = "" if options.slide else " If slides differ in sensitivity, name them in slide=."
    return f"Look in its images for an area that lacks it, and give that a label.{slides}"
