"""An analysis in words, for a summary and for the methods section of a paper."""

from typing import Any

FINDINGS = {
    "greater": "are co-localized",
    "less": "exclude each other",
    "two-sided": "are co-localized or exclude each other",
}
_QUESTIONS = {
    "greater": "for co-localization (one-sided)",
    "less": "for exclusion (one-sided)",
    "two-sided": "in both directions",
}


def methods_paragraph(settings: dict[str, Any], pairs: int, sections: int, alpha: float) -> str:
    sentences = []
    if settings["adjust"] is not None:
        sentences.append(
            "Each pixel was divided by its median, over the features, of a feature's ratio to its "
            "own median."
        )
    what = f"{pairs:,} pair{'' if pairs == 1 else 's'}"
    if settings["target"] is not None:
        what = f"{pairs:,} feature{'' if pairs == 1 else 's'} with {settings['target']}"
    if settings["threshold"] == "sd":
        rule = "at one standard deviation above their mean"
    else:
        rule = "by Otsu's method"
    sentences.append(
        f"Co-localization of {what} in {sections} section{'' if sections == 1 else 's'} was "
        "measured by the statistic H of Harreman (Etxezarreta Arrastoa et al. 2025), on maps "
        f"thresholded {rule}."
    )
    if settings["radius"] is None:
        near = f"the {settings['neighbours']} nearest pixels"
    else:
        near = f"the pixels within {settings['radius']:g}"
    weights = "weighted by distance" if settings["weighted"] else "unweighted"
    sentences.append(f"Neighbours were {near}, {weights}.")
    if settings["within"] is not None:
        sentences.append(f"Thresholds and neighbours were taken within each {settings['within']}.")
    if settings["null"] == "spatial":
        null = (
            "a null distribution that allows for the autocorrelation of both maps, an addition by "
            "msibook after Clifford et al. (1989)"
        )
    elif settings["null"] == "conditional":
        null = "the published conditional null distribution"
    else:
        null = f"{settings['permutations']:,} permutations (seed {settings['seed']})"
    sentences.append(f"H was tested {_QUESTIONS[settings['alternative']]} against {null}.")
    sentences.append(
        f"The false discovery rate was held at {alpha:g} by the Benjamini-Hochberg method."
    )
    return " ".join(sentences)
