"""Compiling the PyMC model once, and sampling it for one feature after another."""

import threading
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit

from .._shared.estimates import CHAINS, Outcome
from . import sampler
from .coordinates import Coordinates
from .draws import describe, describe_mixture
from .guide import Problem, pose, rotate
from .inputs import Feature, Form, centre, process_slots, random_terms
from .model import as_tensors
from .ridge import trace_ridge

with sampler.quiet():
    import pytensor

# The sampler's target. Zeros put walls in the posterior, which longer steps run into.
_ACCEPT = {"none": 0.85, "two-part": 0.9, "censored": 0.9, "learned": 0.95}
_FEW_DIVERGENT = 0.005  # more are worth a second run, with shorter steps
_VARIABLES = [
    "coefficients", "random_sd", "log_variance_ratio", "process_sd", "presence",
    "subject_correlation",
]  # fmt: skip
_DETECTION = ["detection_a", "detection_b", "detection_ceiling"]


class _Compiled:
    """One form's log density, its gradient and what is recorded of a point, as one function.

    Its arguments are the groups of coordinates, then the arrays of a `Problem` at ``used``.
    """

    def __init__(self, example: Problem) -> None:
        # PyMC takes only shared variables as data. Arguments let threads share the function.
        data, guide = (as_tensors(own, pytensor.shared) for own in (example.inputs, example.guide))
        coordinates = Coordinates(example.form, data, guide)
        definition, groups = coordinates.definition, list(coordinates.groups.values())
        found = coordinates.model.named_vars
        recorded = {name: found[name] for name in _VARIABLES + _DETECTION if name in found}
        recorded |= {"error_sd": definition.error_sd, "mean": definition.mean}
        recorded["coefficient_sd"] = definition.intensity.coefficient_sd
        if definition.odds is not None:
            recorded["odds"] = definition.odds
        recorded = {name: coordinates.express(value) for name, value in recorded.items()}
        recorded["inverse"] = coordinates.effects_inverse
        recorded["log_likelihood"] = coordinates.log_likelihood()
        total = coordinates.log_density()
        slopes = pytensor.grad(total, groups, disconnected_inputs="ignore")
        outputs = [total, *slopes, *recorded.values()]
        shared, needed = list(_leaves((data, guide))), set(pytensor.graph.ancestors(outputs))
        self.used = [k for k, variable in enumerate(shared) if variable in needed]
        arguments = {shared[k]: shared[k].type() for k in self.used}
        self.groups, self.recorded = list(coordinates.groups), list(recorded)
        self.lock = threading.Lock()
        self.function = _compile([*groups, *arguments.values()], outputs, arguments)


def _compile(inputs: list[Any], outputs: list[Any], givens: dict[Any, Any]) -> Any:
    """In C where there is a compiler: PyTensor keeps that on disk, while Numba needs 20 s again."""
    mode = pytensor.compile.Mode("cvm" if pytensor.config.cxx else "numba", "fast_run")
    # No value is out of range in these coordinates, and small matrices gain nothing from BLAS.
    mode = mode.including("local_remove_check_parameter", "unsafe").excluding("BlasOpt")
    return pytensor.function(
        inputs, outputs, mode, givens=givens, on_unused_input="ignore", trust_input=True
    )


def _leaves(nest: Any) -> Iterator[Any]:
    if isinstance(nest, tuple):
        for part in nest:
            yield from _leaves(part)
    else:
        yield nest


_compiled: dict[Form, _Compiled] = {}
_lock = threading.Lock()


class Posterior:
    """One feature's log posterior, in the groups of coordinates that have to be sampled."""

    def __init__(self, problem: Problem) -> None:
        with _lock, sampler.quiet():
            if problem.form not in _compiled:
                _compiled[problem.form] = _Compiled(problem)
        self._compiled = compiled = _compiled[problem.form]
        arrays = list(_leaves((problem.inputs, problem.guide)))
        self._arrays = [as_tensors(arrays[k], np.asarray) for k in compiled.used]
        self._held = {name: problem.start[name] for name in compiled.groups}
        self.slices, first = {}, 0
        for name in compiled.groups:
            if name not in problem.normal:
                self.slices[name] = slice(first, first := first + len(problem.start[name]))
        self._gradients = [1 + compiled.groups.index(name) for name in self.slices]
        self.start = np.concatenate([problem.start[name] for name in self.slices])

    def _evaluate(self, point: np.ndarray, held: dict[str, np.ndarray]) -> Any:
        groups = held | {name: point[own] for name, own in self.slices.items()}
        # Wild steps while tuning overflow, and are rejected. The function has one workspace.
        with self._compiled.lock, np.errstate(all="ignore"):
            return self._compiled.function(*groups.values(), *self._arrays)

    def density(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """The log density and its gradient."""
        found = self._evaluate(point, self._held)
        return float(found[0]), np.concatenate([found[k] for k in self._gradients])

    def record(self, point: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """The model's quantities at a point, with a fresh draw of what was integrated out."""
        drawn = {name: rng.standard_normal(len(own)) for name, own in self._held.items()}
        names = self._compiled.recorded
        found = dict(zip(names, self._evaluate(np.array(point), drawn)[-len(names) :], strict=True))
        sd, inverse = found.pop("coefficient_sd"), found.pop("inverse")
        if "effects" not in self.slices:  # the coefficients are normal, given the point
            root = inverse[:, -len(sd) :] * sd
            found["expected"] = found["coefficients"] - drawn["effects"] @ root
            found["covariance"] = root.T @ root
        return found


@dataclass(frozen=True)
class Chains:
    """What was sampled for one feature."""

    outcome: Outcome
    posterior: Posterior
    points: np.ndarray
    roi: np.ndarray  # of each pixel

    def draw_pixels(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each pixel's mean log intensity, error sd and, if two-part, chance of a signal."""
        found = self.posterior.record(self.points[rng.integers(len(self.points))], rng)
        chance = expit(found["odds"]) if "odds" in found else np.ones(len(self.roi))
        return found["mean"], found["error_sd"][self.roi], chance


def sample_model(feature: Feature, seed: list[int]) -> Chains:
    """Sample, and if that is not sound, once more with longer and more careful chains."""
    study, rng, problem = feature.study, np.random.default_rng(seed), pose(feature)
    (sampled, whole), draws = _posteriors(problem), study.options.draws
    pointwise = study.options.engine == "pymc"
    unwanted = {"mean", "odds"} if pointwise else {"mean", "odds", "log_likelihood"}
    for attempt in sampler.ATTEMPTS:
        accept = 1 - (1 - _ACCEPT[problem.form.zeros]) / attempt.care
        with sampler.quiet():
            run = sampler.nuts(sampled.density, sampled.start, draws, accept, attempt, rng)
            found = _record(whole if pointwise else sampled, run.points, unwanted, rng)
            statistics = _statistics(study.design.contrasts[1:], found)
        converged = sampler.has_converged(statistics, run, problem.form.published)
        if converged and run.divergent < _FEW_DIVERGENT:
            break
    named = _named(feature, found)
    named["intercept"] += centre(study, feature.image)
    outcome = Outcome(
        status="ok" if converged else "not converged",
        retried=attempt.retry,
        statistics=statistics,
        draws={name: values.astype(np.float32) for name, values in named.items()},
        sample_stats=run.stats,
        log_likelihood=found["log_likelihood"].astype(np.float32) if pointwise else None,
        pixels=problem.inputs.pixels.measured if pointwise else None,
    )
    return Chains(outcome, whole, run.points, study.roi)


def _posteriors(problem: Problem) -> tuple[Posterior, Posterior]:
    """The one to sample, and one in the same coordinates that has every pixel."""
    posterior = Posterior(problem)
    if problem.form.zeros == "none":
        return Posterior(rotate(problem)), posterior
    if problem.form.zeros != "learned":
        return posterior, posterior
    at = posterior.slices["detection"].start
    ridge, start = trace_ridge(posterior.density, posterior.start, at)
    posterior = Posterior(problem._replace(guide=problem.guide._replace(ridge=ridge)))
    posterior.start = start
    return posterior, posterior


def _record(
    posterior: Posterior, points: np.ndarray, unwanted: set[str], rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """Arrays that start with the axes chain and draw."""
    found: dict[str, list[np.ndarray]] = {}
    for point in points:
        for name, value in posterior.record(point, rng).items():
            if name not in unwanted:
                found.setdefault(name, []).append(value)
    shape = CHAINS, len(points) // CHAINS
    return {name: np.reshape(own, shape + np.shape(own[0])) for name, own in found.items()}


def _statistics(contrasts: np.ndarray, found: dict[str, np.ndarray]) -> np.ndarray:
    """Contrast by `STATISTICS`. Pairs of levels often repeat a coefficient."""
    distinct, same = np.unique(contrasts, axis=0, return_inverse=True)
    rows = []
    for contrast in distinct:
        chains = found["coefficients"] @ contrast
        if "expected" in found:
            mean, variance = found["expected"] @ contrast, found["covariance"] @ contrast @ contrast
            rows.append(describe_mixture(mean.ravel(), np.sqrt(variance).ravel(), chains))
        else:
            rows.append(describe(chains))
    return np.array(rows)[same.ravel()]


def _named(feature: Feature, found: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The draws that users see. An sd that ROIs share is repeated for each of them."""
    study, image, strata = feature.study, feature.image, feature.strata
    contrasts = study.design.contrasts[: study.design.rows.shape[2]]
    effects = found["coefficients"] @ contrasts.T
    named = {"intercept": effects[..., 0], "log_fc": effects[..., 1:]}
    for k, term in enumerate(random_terms(study)):
        named[f"{term.name}_sd"] = found["random_sd"][..., k]
    for ratio, own in strata.by_ratio(found["log_variance_ratio"]) if strata else []:
        for name, contrast in zip(ratio.names, ratio.contrasts, strict=True):
            named[name] = found["random_sd"][..., ratio.stratum] * np.exp(own @ contrast / 2)
    named |= {name: found[name] for name in ["error_sd", *_DETECTION] if name in found}
    for kind, slots in process_slots(study, image).items():
        label = f"[{study.kind_names[kind]}]" if len(study.kind_names) > 1 else ""
        named[f"process_sd{label}"] = found["process_sd"][..., slots]
    if "presence" in found:
        named["presence_log_odds"] = found["presence"] @ contrasts[1:].T
        if "subject_sd" in named:
            named["subject_correlation"] = found["subject_correlation"]
    return named
