"""The seed of a random method."""

import secrets

from .errors import check_count


def choose_seed(seed: int | None) -> int:
    """The user's seed, or a fresh one. A result keeps it in ``settings``, to be repeated."""
    if seed is None:
        return secrets.randbits(31)
    check_count("seed", seed, 0)
    return int(seed)
