"""Users' names as labels: as text, and short enough to fit."""

import os
import textwrap
from collections.abc import Iterable

_LONGEST_NAME = 120  # characters; a longer name loses its middle


def plain(label: object) -> str:
    """A user's name for something, safe from being typeset as mathematics."""
    return str(label).replace("$", r"\$")


def text_width(text: str, points: float) -> float:
    """The width of the longest line, in the current font."""
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    font = FontProperties(size=points)
    measure = text_to_path.get_text_width_height_descent
    return max(measure(line, font, False)[0] for line in text.split("\n")) / 72


def text_height(text: str, points: float) -> float:
    return (text.count("\n") + 1) * 1.25 * points / 72


def shortened(name: object, letters: int) -> str:
    """A name on one line, without its middle if it is longer: names often share a start or end."""
    text = " ".join(str(name).splitlines())
    if len(text) <= letters:
        return text
    start = (letters - 1) // 2
    return f"{text[:start]}…{text[start + 1 - letters :]}"


def told_apart(names: Iterable[object], letters: int) -> list[str]:
    """Names shortened so that those which differ still do, ready to be drawn."""
    texts = [str(name) for name in names]
    if max(map(len, texts), default=0) > letters:
        texts = _without_shared_words(texts)
    alike: dict[str, list[str]] = {}
    for text in dict.fromkeys(texts):
        alike.setdefault(shortened(text, letters), []).append(text)
    short = {}
    for cut, group in alike.items():
        if len(group) == 1:
            short[group[0]] = cut
            continue
        # Keep the stretch in which they first differ, and number them if even that is not enough.
        start = max(len(os.path.commonprefix(group)) - letters // 2, 0)
        stretches = [
            "…" + " ".join(text[start:].splitlines())[: letters - 2] + "…" for text in group
        ]
        if len({*stretches, *short.values()}) < len(stretches) + len(short):
            stretches = [f"{cut} ({number})" for number in range(1, len(group) + 1)]
        short.update(zip(group, stretches, strict=True))
    return [plain(short[text]) for text in texts]


def _without_shared_words(texts: list[str]) -> list[str]:
    """With "…" for the words with which all begin, or end, since those tell none from another."""
    words = [text.split(" ") for text in texts]
    if len(set(texts)) < 2:
        return texts
    spare = min(map(len, words)) - 1
    start = min(len(os.path.commonprefix(words)), spare)
    end = min(len(os.path.commonprefix([own[::-1] for own in words])), spare - start)
    before, after = "…" if start else "", "…" if end else ""
    return [before + " ".join(own[start : len(own) - end]) + after for own in words]


def wrapped(name: object, width: float, points: float) -> str:
    """A user's name on as many lines as it needs to fit ``width``, ready to be drawn."""
    lines = []
    for line in str(name).splitlines():
        line = shortened(line, _LONGEST_NAME)
        folded, letters = line, len(line)
        while letters > 1 and (needed := text_width(folded, points)) > width:
            letters = max(1, min(letters - 1, int(letters * width / needed)))
            folded = textwrap.fill(line, letters)
        lines.append(folded)
    return plain("\n".join(lines))
