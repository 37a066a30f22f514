"""The options for reading images, which travel together from a public call to every reader."""

from dataclasses import dataclass, fields
from typing import Any, Self

from ..._core.errors import InputError, check_positive
from .._tables.cells import Reading

_WIDEST_PPM = 100_000


@dataclass(frozen=True)
class ImageReading(Reading):
    """What the user has said about an image; `read_image` explains these."""

    spots: Any = None
    mz: Any = None
    ppm: float = 10
    z: int | str | None = None
    ignore_uuid: bool = False
    named_features: bool = False
    layer: str | None = None
    covariates: tuple[str, ...] = ()  # the columns that the analysis will use

    @classmethod
    def among(cls, arguments: dict[str, Any], **more: Any) -> Self:
        """Those of a public call's arguments that have the name of a field."""
        names = {field.name for field in fields(cls)} & arguments.keys()
        return cls(**{name: arguments[name] for name in names} | more)

    def __post_init__(self) -> None:
        check_positive("ppm", self.ppm)
        if self.ppm > _WIDEST_PPM:
            raise InputError.of("windows.too_wide", ppm=self.ppm, most=_WIDEST_PPM)
