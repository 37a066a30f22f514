"""The settings of a scan."""

from dataclasses import asdict, dataclass
from typing import Any


@dataclass(frozen=True)
class Options:
    """Everything that a result depends on besides the data, in types that JSON can hold."""

    formula: str
    roi: Any
    subject: Any
    variant: str
    zeros: str
    sites: str | list[list[float]] | None
    kernel_sd: float | None
    variances: list[str]  # of the error, and of the process
    process_by: Any
    slide: Any
    moderate: bool
    exact: bool
    draws: int
    seed: int
    engine: str = "fast"
    adjust: str | None = None
    reference: str | dict[str, str] | None = None
    layer: str | None = None
    ratio: str = "means"  # or "geometric means": the published variant's

    @property
    def published(self) -> bool:
        return self.variant == "published"

    @property
    def by_summaries(self) -> bool:
        """Whether this is the default model, whose ROIs can each be summarised first."""
        return not (self.published or self.exact) and self.variances == ["roi", "roi"]

    @property
    def method(self) -> str:
        """How the posterior is found: by "quadrature", or by sampling the model in "pymc"."""
        return "quadrature" if self.by_summaries and self.engine == "fast" else "pymc"

    @property
    def columns(self) -> list[Any]:
        """Those of the data that are named outside the formula."""
        named = self.subject, self.roi, self.slide, self.process_by
        return [name for name in named if name is not None]

    def as_dict(self) -> dict[str, Any]:
        return asdict(self)
