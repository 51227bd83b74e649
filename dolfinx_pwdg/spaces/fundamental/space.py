"""This module presents the method of fundamental solutions as a `LocalSpace`."""

from typing import ClassVar

from dolfinx_pwdg.spaces.fundamental.fast_sums import fast_sum
from dolfinx_pwdg.spaces.local_space import Combination, LocalSpace, Subdomain, TraceFunctional
from dolfinx_pwdg.tools.arrays import Array


class FundamentalSpace(LocalSpace):
    """The space of the method of fundamental solutions, with corner functions.

    Its source points follow the shape of the boundary, so `lay_out_sources` places them for all
    subdomains together.
    """

    name: ClassVar[str] = "fundamental solutions"
    outgoing: ClassVar[bool] = True

    def __init__(self, subdomain: Subdomain) -> None:
        super().__init__(subdomain)
        self.functions, self.wavenumber, self.i = (
            subdomain.fundamental,
            subdomain.wavenumber,
            subdomain.i,
        )
        self.singular_points = self.functions.positions

    def traces(self, functional: TraceFunctional) -> Array:
        """Return the matrix ``(m, count)`` of a functional of each function."""
        return self.functions.traces(self.wavenumber, self.i, *_arguments(functional))

    def some_traces(self, functional: TraceFunctional, first: int, stop: int) -> Array:
        """Return some columns of `traces`, without computing the others."""
        some = self.functions.between(first, stop)
        return some.traces(self.wavenumber, self.i, *_arguments(functional))

    def apply(self, functional: TraceFunctional, coefficients: Array) -> Array:
        """Return `traces` times coefficients ``(count, k)``, by fast summation."""
        arguments = _arguments(functional)
        return fast_sum(self.functions, coefficients, self.wavenumber, self.i, *arguments)

    def combination(self, coefficients: Array) -> Combination:
        """Return the field that has these coefficients ``(count,)``."""
        return Combination(self.functions.summed(coefficients))


def _arguments(functional: TraceFunctional) -> tuple[Array, Array, Array, Array]:
    return functional.points, functional.of_value, functional.of_derivative, functional.normals
