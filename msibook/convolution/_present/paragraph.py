"""The methods paragraph of a scan."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ..._core.versions import versions
from .summary import RATIOS

if TYPE_CHECKING:
    from .._result import FoldChange

_EFFECTS = {
    "subject_sd": "an intercept for each subject",
    "response_sd": "an intercept for each subject in each condition",
    "roi_sd": "an intercept for each ROI",
    "slide_sd": "an intercept for each slide",
    "slope_sd": "slopes on the covariates that vary within ROIs",
}


def paragraph(
    result: FoldChange, alpha: float, by: str | None, beyond: float | None, test: Sequence[str]
) -> str:
    count = len(result._labels.features)
    computation, packages = _computation(result)
    words = [
        f"Fold changes of {count:,} feature{'' if count == 1 else 's'} in "
        f"{result._labels.pixels:,} pixels were estimated by Bayesian process convolution "
        f"(Miller et al. 2020; {result._options.variant} variant of msibook).",
        *_model(result),
        *_zeros(result),
        *_adjustment(result),
        computation,
        *_questions(alpha, by, beyond, test),
        f"The software was {versions(*packages, 'NumPy', 'SciPy')}.",
    ]
    return " ".join(words)


def _model(result: FoldChange) -> list[str]:
    options = result._options
    fitted = {name for outcome in result._outcomes for name in outcome.draws or ()}
    parts = []
    units = [text for name, text in _EFFECTS.items() if name in fitted]
    design = result._design
    trends, classes = ({}, {}) if design is None else (design.trends, design.classes)
    units += [f"a slope on {name} for each subject" for name in trends if not options.published]
    if units:
        parts.append(f"random effects ({', '.join(units)})")
    if (result.details["structure"].dropna() != "none").any():
        width = "chosen from each feature's variogram"
        if options.kernel_sd is not None:
            width = f"{options.kernel_sd:g} pixels"
        parts.append(f"a spatial process with a normal kernel whose standard deviation was {width}")
    else:
        parts.append("no spatial process")
    words = [
        f"Intensities were modelled on the log scale as {options.formula}, with "
        f"{' and '.join(parts)}.",
        f"A fold change is a ratio of {RATIOS[options.ratio]}.",
    ]
    factors = dict.fromkeys(factor for own in classes.values() for factor in own)
    if factors and not options.published:
        words.append(f"Each level of {' and of '.join(factors)} had its own variance.")
    if options.layer is not None:
        words.append(f"The intensities were those of the layer {options.layer}.")
    if options.subject is None:
        words.append("Each ROI was taken as a separate subject.")
    if options.roi is None:
        words.append("Each connected patch of pixels was a ROI.")
    if isinstance(options.sites, list):
        words.append(f"The process had {len(options.sites)} given support sites.")
    elif options.sites not in (None, "none"):
        words.append(f"The support structure was fixed ({options.sites}).")
    if options.process_by is not None:
        words.append(f"Each class of {options.process_by} had its own process.")
    if options.variances != ["roi", "roi"]:
        scope = {
            "roi": "for each ROI",
            "subject": "for each subject",
            "overall": "for the whole study",
        }
        error, process = (scope[word] for word in options.variances)
        words.append(f"There was one error variance {error}, and one process variance {process}.")
    if len(result.priors):
        words.append("The priors of the random effects' variances were learned from all features.")
    return words


def _zeros(result: FoldChange) -> list[str]:
    details = result.details[result.details["zeros"] > 0]
    words = [result.zeros or "No intensity was zero."]
    if (details["zeros_as"] == "learned").any():
        words.append(
            "A detection curve was fitted to each feature, in which the chance of a signal rose "
            "with log intensity relative to the pixel's detection limit."
        )
    return words


def _adjustment(result: FoldChange) -> list[str]:
    if result._adjusted is None:
        return []
    if factors := result._adjusted.factors:
        removed = (
            f"A constant and {factors} factor{'' if factors == 1 else 's'} shared by the features "
            "were removed from each ROI; the factors' loadings were principal components of small "
            "blocks of pixels within ROIs, and their scores came from a robust regression over "
            "features."
        )
    elif result.settings["adjust"] == "factors":
        removed = "A constant shared by the features was removed from each ROI, but no factor."
    else:
        removed = "The median over features of each ROI's log ratio was removed."
    return [removed, "Fold changes are therefore relative to what the features share."]


def _computation(result: FoldChange) -> tuple[str, list[str]]:
    """How the posterior was found, and with which packages."""
    options = result._options
    chains = f"two chains of at least {options.draws} draws (seed {options.seed})"
    if options.method == "pymc":
        text = f"The joint model of all pixels was sampled by NUTS, with {chains}."
        return text, ["PyMC", "nutpie"]
    # Quadrature gives independent draws. A finished checkpoint of format 1 holds a chain's.
    if (result.table.dropna(subset="p")["ess"] != 2 * options.draws).any():
        text = f"Each ROI was summarised, then the model was sampled by NUTS, with {chains}."
        return text, ["nutpie"]
    text = (
        "Each ROI was fitted first, and the variances of the random effects were then "
        "integrated out by quadrature, with no sampling."
    )
    return text, []


def _questions(
    alpha: float, by: str | None, beyond: float | None, test: Sequence[str]
) -> list[str]:
    words = []
    if by is not None:
        words.append(f"Conditions were compared within each level of {by}.")
    if beyond is not None:
        words.append(f"Fold changes were tested for being more than {beyond:g}-fold either way.")
    for term in test:
        words.append(f"All coefficients that involve {term} were tested jointly (Wald test).")
    family = "" if by is None else f", within each level of {by}"
    words.append(
        f"The false discovery rate was held at {alpha:g} by the Benjamini-Hochberg method{family}."
    )
    return words
