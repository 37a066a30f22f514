"""The coordinates in which the engine samples the PyMC model.

Written as it is defined, the model has funnels, in which NUTS diverges: how tightly an effect is
held depends on the sds. Given the sds, though, the effects are nearly normal, with a mean m and a
precision L L' that can be calculated. So NUTS moves a vector u that is nearly standard normal, and

    effects = m(sds) + L(sds)'^-1 u.

This is centred where the data are strong and non-centred where they are weak. It is a change of
variables, with its Jacobian: a poor approximation here slows the sampler, but cannot bias it.
Where the model is normal, u is exactly standard normal and independent of the sds. Holding it at 0
then integrates the effects and the process out.
"""

from typing import Any

from .guide import TINY, Guide
from .inputs import Form, Inputs
from .model import Linear, define, padded
from .ridge import LOG_B, LOG_B_STEP
from .sampler import quiet

with quiet():
    import pytensor.tensor as pt
    from pytensor.gradient import disconnected_grad
    from pytensor.graph.replace import graph_replace


class _Normal:
    """Effects whose log likelihood is the sum over blocks of s'v - v'Iv / 2.

    v is the level and slopes that they give a block. They are kept in units of their prior sds.
    """

    def __init__(self, loadings: Any, unit: Any, information: Any) -> None:
        self._shape = loadings.shape[0], loadings.shape[1]
        flat_shape = loadings.shape[0] * loadings.shape[1], loadings.shape[2]
        self._flat, self._unit = loadings.reshape(flat_shape), unit
        weighted = pt.matmul(information, loadings).reshape(flat_shape)
        identity = pt.eye(loadings.shape[2])
        precision = unit[:, None] * pt.dot(self._flat.T, weighted) * unit + identity
        root = pt.linalg.cholesky(precision)
        self.inverse = pt.linalg.solve_triangular(root, identity, lower=True, check_finite=False)
        log_root = pt.log(root.ravel()[:: loadings.shape[2] + 1]).sum()
        # This trace is constant in value, but has the gradient of log det(precision), and far
        # sooner than Cholesky's factor does.
        trace = (precision * disconnected_grad(pt.dot(self.inverse.T, self.inverse))).sum()
        self.log_jacobian = -disconnected_grad(log_root - trace / 2) - trace / 2

    def place(self, score: Any, u: Any = 0.0) -> Any:
        """m + L'^-1 u."""
        half = pt.dot(self.inverse, self._unit * pt.dot(score.ravel(), self._flat))
        return pt.dot(half + u, self.inverse)

    def at_blocks(self, standard: Any) -> Any:
        return pt.dot(self._flat, self._unit * standard).reshape(self._shape)


class Coordinates:
    """The model's log density as a function of a few named vectors, the ``groups``."""

    def __init__(self, form: Form, data: Inputs, guide: Guide) -> None:
        self._form, self._data, self._guide = form, data, guide
        self.definition = define(form, data)
        self.model = self.definition.model
        self.groups: dict[str, Any] = {}
        self._values: dict[Any, Any] = {}  # the model's value variables, in terms of the groups
        self._log_jacobian: Any = 0.0
        self._place_sds()
        if form.zeros == "learned":
            self._place_detection()
        if (presence := self.definition.presence) is not None:
            normal = self._normal(presence, guide.odds.loadings, guide.odds.information)
            self._set_linear(presence, normal.place(guide.odds.score, self._take("presence")))
        self._place_intensities()
        if form.zeros == "none":
            # Integrated out, these are held at their mode, where moving them changes nothing.
            for name in ("random_z", "coefficients", "latent_z"):
                own = self.model.rvs_to_values[self.model[name]]
                self._values[own] = disconnected_grad(self._values[own])

    def log_density(self) -> Any:
        total = self.substitute(self.model.logp()) + self._log_jacobian
        if self._form.zeros == "none":  # the rows that `rotate` left out are 0, with a mean of 0
            total -= (self._guide.spare * pt.log(self.express(self.definition.error_sd))).sum()
        return total

    def express(self, quantity: Any) -> Any:
        """A function of the model's variables, as one of the groups."""
        return self.substitute(self.model.replace_rvs_by_values([pt.as_tensor(quantity)])[0])

    def log_likelihood(self) -> Any:
        return self.substitute(self.model.logp(self.model.observed_RVs, sum=False)[0])

    def substitute(self, graph: Any) -> Any:
        """A function of the value variables, as one of the groups."""
        return self._values.get(graph, graph_replace(graph, self._values, strict=False))

    def _take(self, name: str) -> Any:
        self.groups[name] = pt.dvector(name)
        return self.groups[name]

    def _set(self, variable: Any, value: Any) -> None:
        """Give a variable its value, on the scale on which PyMC samples it."""
        own = self.model.rvs_to_values[variable]
        self._values[own] = own.type.filter_variable(value)

    def _place_sds(self) -> None:
        model, guide, data = self.model, self._guide, self._data
        for name in ("random_sd", "log_variance_ratio", "coefficient_sd", "presence_sd"):
            if name in model.named_vars:
                self._set(model[name], self._take(name))
        if "subject_correlation" in model.named_vars:
            self._set(model["subject_correlation"], self._take("subject_correlation")[0])
        for name, scales, axes in (
            ("error_sd", data.error, guide.error_axes),
            ("process_sd", data.process, guide.process_axes),
        ):
            if self._form.published:
                self._set(model[name], self._take(name))
                continue
            logs, families = pt.dot(axes, self._take(name)), scales.families.shape[0]
            self._set(model[f"{name}_typical"], logs[:families])
            self._set(model[name], logs[families:])

    def _place_detection(self) -> None:
        """log b, how many sds the curve's height lies from its ridge, and the ceiling."""
        own, ridge = self._take("detection"), self._guide.ridge
        log_b, distance, log_odds = own[0], own[1], own[2]
        near = pt.exp(-(((pt.clip(log_b, LOG_B[0] - 5, LOG_B[-1] + 5) - LOG_B) / LOG_B_STEP) ** 2))
        near /= near.sum()  # a smooth interpolation
        log_sd = (near * ridge.log_sd).sum()
        height = (near * ridge.height).sum() + pt.exp(log_sd) * distance
        self._set(self.model["detection_b"], log_b)
        self._set(self.model["detection_a"], height - pt.exp(log_b) * self._guide.faintest)
        self._log_jacobian += log_sd
        self._set(self.model["detection_ceiling_log_odds"], log_odds)

    def _normal(self, linear: Linear, loadings: Any, information: Any) -> _Normal:
        unit = self.express(pt.concatenate([linear.scale, linear.coefficient_sd]))
        normal = _Normal(loadings, unit, information)
        self._log_jacobian += normal.log_jacobian
        return normal

    def _set_linear(self, linear: Linear, standard: Any) -> None:
        sd = self.express(linear.coefficient_sd)
        first = standard.shape[0] - sd.shape[0]
        self._set(linear.z, standard[:first])
        self._set(linear.coefficients, sd * standard[first:])
        self._log_jacobian += pt.log(sd).sum()

    def _place_intensities(self) -> None:
        """The effects with the process integrated out, then the process given the effects."""
        definition, blocks = self.definition, self._guide.blocks
        width = blocks.products.shape[1]
        level, precision, score = self._pixel_quadratic()
        sd = self.express(self.model["process_sd"])[self._data.process.slot]
        sd = padded(sd, blocks.real, blocks.links.shape[0], blocks.links.shape[1])
        variance = 1 / (1 + precision[:, None] * sd**2 * blocks.eigenvalue)
        link = (precision[:, None] * sd)[:, :, None] * blocks.links
        gain, latent_score = variance[:, :, None] * link, sd * score[:, width:]
        information = precision[:, None, None] * blocks.products - pt.matmul(gain.mT, link)
        # What the effects must supply for a block to sit at the level of the expansion.
        wanted = level[:, None] * pt.eq(pt.arange(width), 0) - self._offsets()[blocks.roi]
        own_score = score[:, :width] - (gain * latent_score[:, :, None]).sum(axis=1)
        own_score += (information * wanted[:, None, :]).sum(axis=2)
        normal = self._normal(definition.intensity, blocks.loadings, information)
        standard = normal.place(own_score, self._take("effects"))

        excess = normal.at_blocks(standard) - wanted
        mean = variance * latent_score - (gain * excess[:, None, :]).sum(axis=2)
        spread = pt.sqrt(variance.ravel()[blocks.real])
        latent = mean.ravel()[blocks.real] + spread * self._take("latent")
        self._set(self.model["latent_z"], latent)
        self._log_jacobian += pt.log(spread).sum()
        self._set_linear(definition.intensity, standard)
        self.effects_inverse = normal.inverse

    def _pixel_quadratic(self) -> tuple[Any, Any, Any]:
        """Each block's best flat level, its precision, and the score along the basis there.

        In its mean eta, a positive pixel's score is (y - eta) / sd**2. A zero's is
        rate * (slope - curvature * z), with z = base + rate * (eta - limit).
        """
        blocks = self._guide.blocks
        sd = self.express(self.definition.error_sd)[blocks.roi][:, None]
        score, precision = blocks.logs / sd**2, blocks.positive / sd**2
        if self._form.zeros in ("learned", "censored"):
            base, rate = 0.0, 1 / sd
            if self._form.zeros == "learned":
                a, b = (self.express(self.model[f"detection_{name}"]) for name in "ab")
                base, rate = (top / pt.sqrt(1 + (b * sd) ** 2) for top in (a, b))
            score += rate * (blocks.slope - base * blocks.curvature) + rate**2 * blocks.limit
            precision += rate**2 * blocks.curvature
        level = score[:, 0] / (precision[:, 0] + TINY)
        return level, precision[:, 0], score - precision * level[:, None]

    def _offsets(self) -> Any:
        """What the means hold besides effects and process, as ROIs' levels and slopes."""
        offset, shift = self._data.effects.offset, self.definition.shift
        if shift is None:
            return offset
        shares = self._guide.blocks.solver * self.express(shift)[:, None]
        return offset[self._data.pixels.roi].inc(shares)
