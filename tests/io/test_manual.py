from pathlib import Path

from msibook.io import _guard


def test_the_manual_states_every_limit():
    manual = (Path(__file__).parents[2] / "book/reference/formats.md").read_text(encoding="utf-8")
    limits = [value for name, value in vars(_guard).items() if name.startswith("MOST_")]
    assert limits and all(f"| {limit:,} |" in manual for limit in limits)
