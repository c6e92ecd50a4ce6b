"""Properties that depend on one variable, with exact derivatives."""

from abc import ABC, abstractmethod

from coupling.step import Array


class Function(ABC):
    """A constant, a table or an expression in x."""

    constant: float | None = None
    """Its value, if it does not depend on x."""

    @abstractmethod
    def __call__(self, x: Array | float) -> Array:
        """Values, shaped like x."""

    @abstractmethod
    def with_slope(self, x: Array | float) -> tuple[Array, Array]:
        """Values and exact derivatives, both shaped like x."""
