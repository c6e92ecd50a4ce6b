"""The [fit] table of a case."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field

from participants.quantities import Kelvin
from participants.table import Table

Sign = Literal["positive", "negative"]


class CurveOptions(Table):
    """What differs from the case for one measured file."""

    discharge: Sign | None = None
    initial_soc: Annotated[float, Field(ge=0, le=1)] | None = None
    temperature: Annotated[Kelvin, Field(ge=150, le=600)] | None = None


class FitOptions(Table):
    table_name: ClassVar[str] = "fit"

    parameters: Annotated[tuple[str, ...], Field(min_length=1, max_length=50)] | None = None
    bounds: dict[str, tuple[float, float]] = Field(default_factory=dict)
    discharge: Sign | None = None
    """The sign of discharge in the files; by default, the one that their voltage shows."""
    curves: dict[str, CurveOptions] = Field(default_factory=dict)
    """By file name."""
    max_iterations: Annotated[int, Field(ge=1, le=10_000)] = 40
