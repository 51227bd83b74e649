"""The Lagrange element of one degree on the reference triangle, with its tables from Basix."""

from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

import basix
import basix.ufl

from dolfinx_pwdg.geometry.cellmap import gauss
from dolfinx_pwdg.spaces.lagrange.assembly import CellAssembler
from dolfinx_pwdg.spaces.lagrange.dubiner import dubiner
from dolfinx_pwdg.tools.arrays import Array, as_rows


class CellRule(NamedTuple):
    """A quadrature rule on the reference triangle, with a basis tabulated at its points.

    Attributes:
        points: The points ξ + iη, ``(q,)``.
        weights: The weights ``(q,)``, whose sum is the area 1/2.
        basis: The n basis functions, and their derivatives by ξ and η, ``(3, q, n)``.
    """

    points: Array
    weights: Array
    basis: Array


class Lagrange:
    """The Lagrange element on the triangle with the corners 0, 1 and i.

    Its n nodes are Basix's warped Gauss–Lobatto points, which keep a basis of high degree well
    conditioned. The three corners come first, then the nodes inside each side, and then those in
    the interior. Use `lagrange` to get an instance, so that its tables are computed only once.

    Attributes:
        degree: The polynomial degree.
        outer: The number of nodes on the boundary of the triangle.
        nodes: The positions ξ + iη of all nodes, ``(n,)``.
        on_sides: The indices of the nodes on each side, from its start to its end,
            ``(3, degree + 1)``.
        along: The parameters, from 0 to 1, of the nodes on a side, ``(degree + 1,)``.
    """

    def __init__(self, degree: int) -> None:
        self.degree, self.outer = degree, 3 * degree
        element: Any = basix.create_element(
            basix.ElementFamily.P, basix.CellType.triangle, degree, basix.LagrangeVariant.gll_warped
        )
        self._element = element
        self.nodes = element.points[:, 0] + 1j * element.points[:, 1]
        # Basix numbers a side by the opposite corner, and runs along it to the higher corner.
        inside = element.entity_dofs[1]
        self.on_sides = np.array([[0, *inside[2], 1], [1, *inside[0], 2], [2, *inside[1][::-1], 0]])
        self.along = self.nodes[self.on_sides[0]].real
        self._assembler: CellAssembler | None = None

    def basis(self, reference: Array) -> Array:
        """Tabulate the basis and its derivatives by ξ and η at points ``(q,)``: ``(3, q, n)``."""
        return self._element.tabulate(1, as_rows(reference))[..., 0]

    def traces(self, t: Array) -> Array:
        """Evaluate the basis functions of the nodes on a side at parameters t of that side.

        The result has the shape ``(*t.shape, degree + 1)``, in the order of `on_sides`.
        """
        return np.polynomial.legendre.legvander(2 * t - 1, self.degree) @ self._from_legendre

    @cached_property
    def _from_legendre(self) -> Array:
        return np.linalg.inv(np.polynomial.legendre.legvander(2 * self.along - 1, self.degree))

    @cached_property
    def from_dubiner(self) -> Array:
        """The matrix V ``(n, n)`` such that Dubiner coefficients c give nodal values ``c @ V``."""
        return dubiner(self.degree, self.nodes)[0]

    @cached_property
    def to_dubiner(self) -> Array:
        """The matrix W ``(n, n)`` such that nodal values u give Dubiner coefficients ``u @ W``."""
        return np.linalg.inv(self.from_dubiner)

    @cached_property
    def rule(self) -> CellRule:
        """The rule of the assembly, which is exact for a mass matrix with a quadratic weight."""
        rule = basix.make_quadrature(basix.CellType.triangle, 2 * self.degree + 2)
        points, weights = map(np.asarray, rule)
        reference = points[:, 0] + 1j * points[:, 1]
        return CellRule(reference, weights, self.basis(reference))

    @cached_property
    def finer_rule(self) -> CellRule:
        """A rule that is exact to six more degrees than `rule`, and so measures its error."""
        reference, weights = collapsed_gauss(self.degree + 5)
        return CellRule(reference, weights, self.basis(reference))

    def matrices(self, comm: MPI.Comm, coefficients: Array) -> Array:
        """Assemble ``∫ ∇v·G∇u − m u v`` on the reference triangle, for each cell. Collective.

        Args:
            comm: The ranks that compile the form together, on the first call.
            coefficients: G₁₁, G₁₂, G₂₂ and m at the points of `rule`, ``(cells, q, 4)``.

        Returns:
            The matrices ``(cells, n, n)``, which are real if the coefficients are.
        """
        # Some ranks may have compiled already, for a problem on another communicator.
        if comm.allreduce(self._assembler is None) or self._assembler is None:
            element = basix.ufl.element(
                "Lagrange",
                "triangle",
                self.degree,
                lagrange_variant=self._element.lagrange_variant,
                discontinuous=True,
            )
            self._assembler = CellAssembler(comm, element, self.rule.points, self.rule.weights)
        return self._assembler.matrices(coefficients)


@cache
def lagrange(degree: int) -> Lagrange:
    """Return the one shared element of a degree."""
    return Lagrange(degree)


@cache
def raising(degree: int, higher: int) -> Array:
    """Return the matrix that interpolates nodal values of ``degree`` at the nodes of ``higher``.

    It has a row for each node of the higher degree, and a column for each node of the lower.
    """
    return lagrange(degree).basis(lagrange(higher).nodes)[0]


def collapsed_gauss(order: int) -> tuple[Array, Array]:
    """Return the points ξ + iη and the weights ``(order²,)`` of a rule on the reference triangle.

    The rule is the tensor Gauss rule on the unit square, mapped by ``(s, t) ↦ (s (1 − t), t)``. It
    is exact to the degree ``2 order − 2``.
    """
    t, w = gauss(order)
    return (t[:, None] * (1 - t) + 1j * t).ravel(), (w[:, None] * w * (1 - t)).ravel()
