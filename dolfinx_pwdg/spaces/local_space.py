"""The protocol of a local space: all that the solver knows of the functions on a subdomain.

The solver never looks at a function, only at its traces on the mesh skeleton. Each row of the
residual is a `TraceFunctional`, and a `LocalSpace` says what its functions give in such rows.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from dolfinx_pwdg.spaces.fundamental.functions import FundamentalSolutions
from dolfinx_pwdg.spaces.local_field import LocalField, SubdomainWaves
from dolfinx_pwdg.tools.arrays import Array, chunks


class TraceFunctional(NamedTuple):
    """The values ``of_value × f + of_derivative × ∂n f`` of a function f at ``m`` points.

    Attributes:
        points: The points, as complex numbers ``x + iy``, ``(m,)``.
        normals: The unit normals there, in the same form.
        of_value: The factor of the function at each point.
        of_derivative: The factor of its normal derivative.
        arcs: The arc of the mesh skeleton on which each point lies, if it lies on one.
        parameters: The parameter of each point on its arc, from 0 to 1.
    """

    points: Array
    normals: Array
    of_value: Array
    of_derivative: Array
    arcs: Array = np.zeros(0, dtype=int)
    parameters: Array = np.zeros(0)

    @classmethod
    def values(cls, points: Array) -> "TraceFunctional":
        """Return the functional that gives the value at each of some points ``(m,)``."""
        return cls(points, 0 * points, np.ones(len(points)), np.zeros(len(points)))

    def take(self, rows: Array | slice) -> "TraceFunctional":
        """Return the functional at some of its points."""
        return TraceFunctional(*(own[rows] if len(own) else own for own in self))

    def of(self, values: Array, d_dx: Array, d_dy: Array) -> Array:
        """Apply it to n functions, given their values and derivatives, each ``(m, n)``."""
        along_normal = self.normals.real[:, None] * d_dx + self.normals.imag[:, None] * d_dy
        return self.of_value[:, None] * values + self.of_derivative[:, None] * along_normal


@dataclass(frozen=True)
class Subdomain:
    """A connected set of cells of one material, as its local space sees it.

    Attributes:
        wavenumber: κ, which is complex in a lossy material.
        i: The imaginary unit for ``exp(+iωt)``, and its negative for ``exp(−iωt)``.
        center: The centre of a disk that holds the subdomain, as ``x + iy``.
        radius: The radius of that disk.
        fundamental: The fundamental solutions that would resolve the field on it. Its collocation
            points are laid out for these.
    """

    wavenumber: complex
    i: complex
    center: complex
    radius: float
    fundamental: FundamentalSolutions

    @property
    def budget(self) -> int:
        """The most functions that a space may have. It grows where the error estimate asks."""
        return self.fundamental.count


class Combination(NamedTuple):
    """The field of a subdomain: a sum of fundamental solutions, plus any other field."""

    fundamental: FundamentalSolutions
    other: LocalField | None = None


class LocalSpace(ABC):
    """The functions of one subdomain. A space is the same on every rank, and never communicates.

    A new Trefftz space sets `name`, implements `traces`, and may lower `count`. The solver makes
    one from each `Subdomain`, and anew when it needs a richer one. Its functions may be nearly
    dependent and of any size, since the solver orthonormalises them on their traces.

    Attributes:
        name: The name of its functions in the plural, for the description of a solution.
        per_cell: Whether each cell is to be a subdomain, because the functions approximate well
            only on a small convex set. Otherwise each connected region of one material is one.
        outgoing: Whether every function radiates outwards, so that the subdomain can run on to
            infinity and needs no equations on a DtN circle.
        count: The number of functions.
        singular_points: The points near the subdomain at which they are singular.
    """

    name: ClassVar[str]
    per_cell: ClassVar[bool] = False
    outgoing: ClassVar[bool] = False
    count: int
    singular_points: Array = np.zeros(0, dtype=complex)

    def __init__(self, subdomain: Subdomain) -> None:
        self.subdomain, self.count = subdomain, subdomain.budget

    @abstractmethod
    def traces(self, functional: TraceFunctional) -> Any:
        """Return the matrix ``(m, count)`` of a functional of each function, dense or sparse."""

    def some_traces(self, functional: TraceFunctional, first: int, stop: int) -> Array:
        """Return the columns of `traces` from ``first`` up to ``stop``."""
        return self.traces(functional)[:, first:stop]

    def apply(self, functional: TraceFunctional, coefficients: Array) -> Array:
        """Return `traces` times coefficients ``(count, k)``, in bounded memory."""
        result = np.empty((len(functional.points), coefficients.shape[1]), dtype=complex)
        for part in chunks(len(result), self.count):
            result[part] = self.traces(functional.take(part)) @ coefficients
        return result

    def combination(self, coefficients: Array) -> Combination:
        """Return the field that has these coefficients ``(count,)``."""
        return Combination(FundamentalSolutions.join([]), _FieldInSpace(self, coefficients))


class _FieldInSpace(NamedTuple):
    """A `LocalField` that is evaluated by the space itself, and so cannot be saved."""

    space: LocalSpace
    coefficients: Array

    @property
    def name(self) -> str:
        return self.space.name

    def evaluate(self, wavenumber: complex, points: Array, normals: Array | None) -> Array:
        functionals = [value := TraceFunctional.values(points)]
        if normals is not None:
            functionals.append(
                TraceFunctional(points, normals, value.of_derivative, value.of_value)
            )
        return np.array(
            [self.space.apply(f, self.coefficients[:, None])[:, 0] for f in functionals]
        )

    def top_wavenumber(self, wavenumber: complex) -> float:
        return abs(wavenumber)

    def saved_record(self) -> SubdomainWaves:
        raise ValueError(
            f"A solution in {self.name} cannot be saved, since a file holds no code. Write its "
            "values with u.write(...), or solve again with the library's own spaces."
        )
