"""The Lagrange triangle of one degree: its tables, and the kernel that DOLFINx compiles for it."""

from functools import cache, cached_property
from typing import Any, NamedTuple

import cffi
import numpy as np
from llvmlite import binding
from mpi4py import MPI

import basix
import basix.ufl
import ufl

from dolfinx_pwdg.geometry.cellmap import REFERENCE_CORNERS, gauss
from dolfinx_pwdg.spaces.lagrange.dubiner import dubiner
from dolfinx_pwdg.spaces.lagrange.form_cache import compiled_kernels
from dolfinx_pwdg.tools.arrays import Array, as_rows
from dolfinx_pwdg.tools.compiled import processor

# The rule of the assembly is exact to this many degrees beyond twice that of the element.
_SPARE_DEGREES = 2
# The rule that checks it has this many Gauss points beyond the degree, along each axis.
_SPARE_POINTS = 5
_TRIANGLE = basix.CellType.triangle


class CellRule(NamedTuple):
    """Points ξ + iη and weights ``(q,)``, and the basis with its derivatives ``(3, q, n)``."""

    points: Array
    weights: Array
    basis: Array


class Lagrange:
    """Its n nodes are the three corners, those inside each side in turn, and the inner ones.

    Attributes:
        outer: The number of nodes on the sides.
        nodes: Their positions ξ + iη, ``(n,)``.
        on_sides: The nodes along each side, from its start to its end, ``(3, degree + 1)``.
        along: Their parameters on it.
    """

    def __init__(self, degree: int) -> None:
        self.degree, self.outer = degree, 3 * degree
        self._element = basix.ufl.element(
            "Lagrange", _TRIANGLE, degree, lagrange_variant=basix.LagrangeVariant.gll_warped
        )
        element = self._element.basix_element
        self.nodes = element.points[:, 0] + 1j * element.points[:, 1]
        # Basix numbers a side by the opposite corner, and runs along it to the higher corner.
        inside = element.entity_dofs[1]
        self.on_sides = np.array([[0, *inside[2], 1], [1, *inside[0], 2], [2, *inside[1][::-1], 0]])
        self.along = self.nodes[self.on_sides[0]].real
        # The matrices for which one entry of G is 1 and all else is 0.
        self._stiffnesses: Any = None

    def basis(self, reference: Array) -> Array:
        """The values and the two derivatives at points ``(q,)``, in shape ``(3, q, n)``."""
        return self._element.basix_element.tabulate(1, as_rows(reference))[..., 0]

    def traces(self, t: Array) -> Array:
        """The basis of the nodes along a side at parameters ``(...)``: ``(..., degree + 1)``."""
        return np.polynomial.legendre.legvander(2 * t - 1, self.degree) @ self._from_legendre

    @cached_property
    def _from_legendre(self) -> Array:
        return np.linalg.inv(np.polynomial.legendre.legvander(2 * self.along - 1, self.degree))

    @cached_property
    def from_dubiner(self) -> Array:
        """Takes rows of coefficients to rows of values at the nodes, ``(n, n)``."""
        return dubiner(self.degree, self.nodes)[0]

    @cached_property
    def to_dubiner(self) -> Array:
        """Its inverse."""
        return np.linalg.inv(self.from_dubiner)

    @cached_property
    def rule(self) -> CellRule:
        """That of the assembly."""
        rule = basix.make_quadrature(_TRIANGLE, 2 * self.degree + _SPARE_DEGREES)
        points, weights = map(np.asarray, rule)
        reference = points[:, 0] + 1j * points[:, 1]
        return CellRule(reference, weights, self.basis(reference))

    @cached_property
    def finer_rule(self) -> CellRule:
        """A Gauss rule on the collapsed square, which shares no point with the other."""
        reference, weights = collapsed_gauss(self.degree + _SPARE_POINTS)
        return CellRule(reference, weights, self.basis(reference))

    def matrices(self, comm: MPI.Comm, coefficients: Array) -> Array:
        """``∫ ∇v·G∇u − m u v`` on the reference triangle, for each cell. Collective.

        The coefficients ``(cells, q, 4)`` are G₁₁, G₁₂, G₂₂ and m at the points of the `rule`.
        The result has shape ``(cells, n, n)``, and is real if they are.
        """
        (whole, of_mass), ffi, size = self._kernels(comm), cffi.FFI(), len(self.nodes)
        corners = np.zeros((3, 3))
        corners[:, :2] = as_rows(REFERENCE_CORNERS[3])
        # The number of optional arguments depends on the release of FFCx.
        unused = [ffi.NULL] * (len(ffi.typeof(whole).args) - 4)

        def pointer(values: Array) -> Any:
            return ffi.cast("double *", values.ctypes.data)

        # A kernel is up to a third quicker on a matrix that starts on a cache line.
        room = np.empty(size**2 + 8)
        matrix = room[-room.ctypes.data % 64 // 8 :][: size**2].reshape(size, size)

        def by_kernels(real: Array, result: Array, even: Array) -> Array:
            for cell in np.flatnonzero(real.any(axis=(1, 2))):
                matrix[:] = result[cell]
                (of_mass if even[cell] else whole)(
                    pointer(matrix), pointer(real[cell]), ffi.NULL, pointer(corners), *unused
                )
                result[cell] = matrix
            return result

        if self._stiffnesses is None:
            units = np.eye(3, 4)[:, None].repeat(len(self.rule.points), axis=1)
            self._stiffnesses = by_kernels(units, np.zeros((3, size, size)), np.zeros(3))

        def assembled(real: Array) -> Array:
            # On a straight cell of one density G is constant, which spares most of the work.
            even = (real[..., :3] == real[:, :1, :3]).all(axis=(1, 2))
            result = np.tensordot(real[:, 0, :3] * even[:, None], self._stiffnesses, 1)
            return by_kernels(np.ascontiguousarray(real), result, even)

        # Real arithmetic is several times quicker, and most materials have no loss.
        real = assembled(coefficients.real)
        return real + 1j * assembled(coefficients.imag) if coefficients.imag.any() else real

    def _kernels(self, comm: MPI.Comm) -> list[Any]:
        """That of the whole form, and that of its second term."""
        if comm.allreduce(self.degree not in _KERNELS):
            _KERNELS[self.degree] = _compiled(comm, self._form())
        integrals = _KERNELS[self.degree][0].form_integrals
        return [integrals[index].tabulate_tensor_float64 for index in (0, 1)]

    def _form(self) -> ufl.Form:
        """The exact curves enter through the coefficients, so one kernel serves every cell."""
        mesh = ufl.Mesh(basix.ufl.element("Lagrange", _TRIANGLE, 1, shape=(2,)))
        points, weights, _ = self.rule
        at_points = basix.ufl.quadrature_element(
            _TRIANGLE, (4,), points=as_rows(points), weights=weights
        )
        space = ufl.FunctionSpace(mesh, self._element)
        u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
        c = ufl.Coefficient(ufl.FunctionSpace(mesh, at_points))
        G = ufl.as_matrix([[c[0], c[1]], [c[1], c[2]]])
        mass = -c[3] * u * v
        return (ufl.dot(G * ufl.grad(u), ufl.grad(v)) + mass) * ufl.dx(0) + mass * ufl.dx(1)


_KERNELS: dict[int, Any] = {}


@cache
def lagrange(degree: int) -> Lagrange:
    """The element of a degree."""
    return Lagrange(degree)


@cache
def raising(degree: int, higher: int) -> Array:
    """Takes the values at the nodes of one element to those at the nodes of a higher one."""
    return lagrange(degree).basis(lagrange(higher).nodes)[0]


def collapsed_gauss(order: int) -> tuple[Array, Array]:
    """Points ξ + iη and weights ``(order²,)`` on the reference triangle."""
    t, w = gauss(order)
    return (t[:, None] * (1 - t) + 1j * t).ravel(), (w[:, None] * w * (1 - t)).ravel()


def _compiled(comm: MPI.Comm, form: ufl.Form) -> Any:
    """For this processor, if all ranks have the same. Its name in the flags keys the cache."""
    host = processor()
    # Sums may be reordered, which saves a third of the time; -ffast-math would alter the process.
    flags = [
        "-O3",
        "-funroll-loops",
        "-fassociative-math",
        "-fno-signed-zeros",
        "-fno-trapping-math",
    ]
    if len(set(comm.allgather(host))) == 1 and binding.get_process_triple().startswith("x86_64"):
        flags += ["-march=native", f"-DPROCESSOR_{host}"]
    return compiled_kernels(comm, form, flags)
