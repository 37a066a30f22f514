"""nutpie's NUTS, for a function that gives a log density and its gradient."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from ..._core.caches import redirect_caches
from .._shared.estimates import CHAINS, STATISTICS

_MOST_R_HAT, _MOST_PUBLISHED_R_HAT = 1.05, 1.10
_MOST_DIVERGENT = 0.05
_TUNE = 150  # the coordinates leave few scales to learn
_MOST_DOUBLINGS = 7  # paths take about 15 steps; this bounds the time lost on a hard posterior
_JITTER = 0.4  # chains start apart, so that R-hat can tell whether they met
# nutpie's statistics of each draw, and ArviZ's names for them
_SAMPLE_STATS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "step_size": "step_size",
    "depth": "tree_depth",
    "n_steps": "n_steps",
    "mean_tree_accept": "acceptance_rate",
}


@contextmanager
def quiet() -> Iterator[None]:
    """Hide the libraries' notices about their future releases."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


redirect_caches()
with quiet():
    import arviz as arviz
    import nutpie
    import pyarrow
    from nutpie.compiled_pyfunc import from_pyfunc


class NoStart(Exception):
    """The density is not finite at any point from which the sampler tried to start."""


class Attempt(NamedTuple):
    retry: bool
    thin: int  # the chains and their tuning are this many times as long
    care: float  # and reject this many times fewer steps


ATTEMPTS = Attempt(retry=False, thin=1, care=1), Attempt(retry=True, thin=3, care=4)


class Run(NamedTuple):
    points: np.ndarray  # chain after chain
    stats: dict[str, np.ndarray]  # chain by draw
    divergent: float  # the share of all paths, also of those thinned away


def has_converged(statistics: np.ndarray, run: Run, published: bool) -> bool:
    r_hat = statistics[:, STATISTICS.index("r_hat")]
    mixed = (r_hat <= (_MOST_PUBLISHED_R_HAT if published else _MOST_R_HAT)).all()
    return bool(mixed and run.divergent <= _MOST_DIVERGENT)


def nuts(
    density: Callable[[np.ndarray], tuple[float, np.ndarray]],
    start: np.ndarray,
    draws: int,
    accept: float,
    attempt: Attempt,
    rng: np.random.Generator,
) -> Run:
    """Sample a function that gives a log density and its gradient."""
    size, length = len(start), draws * attempt.thin
    density(start)  # compiles here, where Ctrl-C works
    failures: list[Exception] = []

    def watched(point: np.ndarray) -> tuple[float, np.ndarray]:
        """nutpie reports any error, lack of memory too, as a fault of the model."""
        try:
            return density(point)
        except Exception as error:
            if not isinstance(error, np.linalg.LinAlgError):
                failures.append(error)
            raise

    model = from_pyfunc(
        size,
        lambda: watched,
        lambda *seeds: lambda point: {"point": point},
        [np.dtype(float)],
        [(size,)],
        ["point"],
        make_initial_point_fn=lambda s: np.random.default_rng(s).normal(start, _JITTER),
    )
    # Left to block, nutpie would swallow Ctrl-C and return a part of the chain.
    running = nutpie.sample(
        model,
        draws=length,
        tune=_TUNE * attempt.thin,
        chains=CHAINS,
        cores=1,
        seed=int(rng.integers(2**63)),
        maxdepth=_MOST_DOUBLINGS,
        target_accept=accept,
        progress_bar=False,
        return_raw_trace=True,
        blocking=False,
    )
    try:
        chains, details = running.wait().get_arrow_trace()
    except KeyboardInterrupt:
        running.cancel()
        raise
    except RuntimeError as error:
        if not failures and "initialization points failed" in str(error):
            raise NoStart from error
        if not failures:
            raise
    if failures:
        raise failures[0]
    points = [np.asarray(pyarrow.array(c["point"]).flatten()).reshape(-1, size) for c in chains]
    found = {
        name: np.array([np.asarray(pyarrow.array(chain[key]))[-length:] for chain in details])
        for key, name in _SAMPLE_STATS.items()
    }
    return Run(
        points=np.concatenate([chain[-length :: attempt.thin] for chain in points]),
        stats={name: values[:, :: attempt.thin] for name, values in found.items()},
        divergent=float(found["diverging"].mean()),
    )
