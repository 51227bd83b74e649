"""The boundary conditions of a region of polynomials, from their weight tables.

A table's residual is ``a u + b q − g``. If b is 0, u is prescribed at the nodes. Otherwise the flux
``q = (g − a u) / b`` enters the weak form. On a DtN boundary it is ``Σ φ_m symbol_m ⟨u, φ_m⟩ / ρ``.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from dolfinx_pwdg.forms.lagrange.system import Entries
from dolfinx_pwdg.geometry.cellmap import gauss
from dolfinx_pwdg.geometry.sides import Sides
from dolfinx_pwdg.physics.conditions import Condition, Medium
from dolfinx_pwdg.physics.media import Media
from dolfinx_pwdg.physics.model import Model
from dolfinx_pwdg.physics.radiation import RadiationBoundary
from dolfinx_pwdg.spaces.lagrange.element import Lagrange
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.parallel import count, largest, never_empty, shared_errors, summed

# Data may be infinite at a vertex, or have there the value of the next wall.
_OFF_VERTEX = 1e-11
# A DtN boundary keeps the modes of this many radians for each node on its shortest side, all that
# polynomials resolve well. It keeps at most that many orders beyond those that travel.
_RADIANS_PER_NODE, _MOST_EVANESCENT = 1.6, 600
_FEWEST_EVANESCENT = 20


class Walls:
    """The conditions on some ``cells`` of a model, which are ``sides``. All is collective.

    Attributes:
        openings: The radiation boundaries that they touch, with the modes that are kept.
    """

    def __init__(
        self, model: Model, media: Media, sides: Sides, cells: Array, element: Lagrange
    ) -> None:
        self._model, self._media, self._sides, self._cells = model, media, sides, cells
        self._element = element
        # The condition, its flat sides, and whether it prescribes u.
        self._local: list[tuple[Condition, Array, bool]] = []
        for index, condition in enumerate(model.conditions):
            marks = model.condition_of[cells] == index
            if not (condition.modal or condition.foreign) and count(model.comm, marks):
                probe = Medium(np.ones(1), np.ones(1), model.flux, model.i)
                a, b = condition.term(probe).trial
                # A hard wall adds nothing, so the density may be infinite there, as on an axis.
                if condition.drives or np.any(a):
                    self._local.append((condition, np.flatnonzero(marks), not np.any(b)))
        self.openings = [
            self._truncated(replace(boundary, mask=boundary.mask[cells]), element.degree)
            for boundary in model.radiation
            if count(model.comm, boundary.mask[cells])
        ]

    def _truncated(self, opening: RadiationBoundary, degree: int) -> RadiationBoundary:
        assert opening.material is not None
        if opening.condition.modes is not None:
            return replace(opening, order=opening.condition.modes)
        # Orders are evenly spaced in their wavenumbers.
        spacing = replace(opening, order=_MOST_EVANESCENT).top_wavenumber / _MOST_EVANESCENT
        finest = largest(self._sides.comm, 1 / self._sides.lengths[opening.mask])
        travelling, resolved = abs(opening.material[0]), _RADIANS_PER_NODE * degree * finest
        evanescent = np.clip(
            (resolved - travelling) / spacing, _FEWEST_EVANESCENT, _MOST_EVANESCENT
        )
        return replace(opening, order=int(travelling / spacing + evanescent))

    def _places(self, flat: Array, t: Array) -> tuple[Array, Array, Array]:
        """The points, the normals and the speeds ``(m, q)`` of some sides."""
        tangents = self._sides.patch.tangents(flat, t)
        return self._sides.points(flat, t), -1j * tangents / np.abs(tangents), np.abs(tangents)

    def _tables(
        self, condition: Condition, flat: Array, points: Array, normals: Array
    ) -> tuple[Array, Array, Array, Array]:
        """a, b, g and ρ at the points of some sides."""
        model, shape = self._model, points.shape
        k, rho = self._media.materials(self._sides, flat // 3, points)
        a, b, _ = np.broadcast_arrays(*condition.term(Medium(k, rho, model.flux, model.i)).trial, k)
        arguments = never_empty(model.comm, points.ravel(), normals.ravel(), rho.ravel())
        with shared_errors(model.comm):
            data = condition.data(*arguments)[: points.size]
        return a, b, data.reshape(shape), rho

    def _incident(self, flat: Array, points: Array, normals: Array) -> Array:
        """U and ∂n u ``(2, m, q, k)`` of the free fields that radiating sides do not act on."""
        model, cases = self._model, self._media.cases
        traces = np.zeros((2, *points.shape, len(cases)), dtype=complex)
        cells = self._cells[flat // 3]
        for case, sources in enumerate([] if self._media.varies_outside else cases):
            for source in model.place_sources(sources):
                own, none = (model.wavenumbers[cells], model.densities[cells]), cells < 0
                unreached = none if source.unreached is None else source.unreached[cells, flat % 3]
                signs = 1 * source.lives_in(*own) - source.enters_residual(*own, none, unreached)
                rows = signs != 0
                values = source.traces(model.i, points[rows], normals[rows])
                traces[..., case][:, rows] += signs[rows, None] * values
        return traces

    def add_to(self, matrices: Array, loads: Array) -> Array:
        """Add the local terms to the cells' loads, and return their matrices with them."""
        element = self._element
        t, weights = gauss(2 * element.degree + 4)
        basis = element.traces(t)
        for condition, flat, _ in (entry for entry in self._local if not entry[2]):
            points, normals, speeds = self._places(flat, t)
            a, b, data, rho = self._tables(condition, flat, points, normals)
            data = data[..., None] * np.ones(loads.shape[2])
            if condition.radiating:
                u, du_dn = self._incident(flat, points, normals)
                data += a[..., None] * u + (b / rho)[..., None] * du_dn
            tests = basis.T * (weights * speeds / b)[:, None]
            cells, nodes = (flat // 3)[:, None], element.on_sides[flat % 3]
            np.add.at(loads, (cells, nodes), tests @ data)
            if a.any():
                matrices = matrices.astype(complex, copy=False)
                places = cells[..., None], nodes[..., None], nodes[:, None]
                np.add.at(matrices, places, (tests * a[:, None]) @ basis)
        for opening in self.openings:
            flat, t, weights = self._rule(opening)
            points, normals, speeds = self._places(flat, t)
            u, du_dn = self._incident(flat, points, normals)
            modes = opening.modes(points, np.ones(points.shape))
            moments = np.tensordot(
                modes.conj(), u * (weights * speeds)[..., None], ((0, 1), (0, 1))
            )
            outgoing = modes @ (self._symbols(opening)[:, None] * summed(self._sides.comm, moments))
            fluxes = du_dn / self._model.densities[self._cells[flat // 3], None, None] - outgoing
            tests = element.traces(t).T * (weights * speeds)[:, None]
            np.add.at(loads, ((flat // 3)[:, None], element.on_sides[flat % 3]), tests @ fluxes)
        return matrices

    def _rule(self, opening: RadiationBoundary) -> tuple[Array, Array, Array]:
        """Its flat sides, and a Gauss rule for a mode times a polynomial."""
        phase = opening.top_wavenumber * largest(
            self._sides.comm, self._sides.lengths[opening.mask]
        )
        return np.flatnonzero(opening.mask), *gauss(int(phase / 3) + self._element.degree + 10)

    def _symbols(self, opening: RadiationBoundary) -> Array:
        """``q / u`` for each mode."""
        symbols = opening.symbols(self._model.i)
        assert symbols is not None and opening.material is not None
        return symbols / opening.material[1]

    def radiation(self, element: Lagrange, unknowns: Array, size: int) -> Entries:
        """The dense blocks of the openings, given the unknowns along each side ``(n, 3, p + 1)``.

        A lower degree keeps fewer modes, so that a comparison of two sees what they leave out.
        """
        comm, blocks = self._sides.comm, [Entries(*np.zeros((3, 0), dtype=int))]
        for opening in (self._truncated(opening, element.degree) for opening in self.openings):
            flat, t, weights = self._rule(opening)
            points, _, speeds = self._places(flat, t)
            own = element.traces(t).T @ opening.modes(points, weights * speeds)
            moments = np.concatenate(comm.allgather(own.reshape(-1, opening.count)))
            columns = np.concatenate(comm.allgather(unknowns[opening.mask].ravel()))
            tests = sparse.csr_array(moments.T) @ sparse.eye_array(size, format="csr")[columns]
            symbols = np.diag(-self._symbols(opening))
            blocks.append(Entries.of_product(comm, tests, symbols, tests.conj()))
        return Entries.join(blocks)

    def prescribed(self, element: Lagrange, unknowns: Array, size: int) -> tuple[Array, Array]:
        """Marks for the fixed unknowns, and their values: at a jump, the mean of both sides."""
        sums = np.zeros((2, size), dtype=complex)
        t = np.clip(element.along, _OFF_VERTEX, 1 - _OFF_VERTEX)
        for condition, flat, _ in (entry for entry in self._local if entry[2]):
            a, _, data, _ = self._tables(condition, flat, *self._places(flat, t)[:2])
            own = unknowns[flat // 3, flat % 3]
            np.add.at(sums[0], own, data / a)
            np.add.at(sums[1], own, 1)
        values, counts = summed(self._sides.comm, sums)
        return counts.real > 0, values / np.maximum(counts.real, 1)
