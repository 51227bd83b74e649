"""The large elements as the regions of DOLFINx see them: a linear map between two traces.

On a *joint* a region hands over one trace, u or ``q = ∂n u / ρ``, as coefficients z of its modes.
The poles are fitted to that as to a wall's data, and return the moments y of the other trace.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from dolfinx_pwdg.forms.lagrange.interface import CouplingInterface
from dolfinx_pwdg.forms.lagrange.system import System
from dolfinx_pwdg.forms.subdomains.residual import Residual
from dolfinx_pwdg.geometry.projection import Intervals
from dolfinx_pwdg.linalg.fit import factorise
from dolfinx_pwdg.physics.sources import IncidentField, point_positions
from dolfinx_pwdg.refinement.lagrange.wave_plan import WavePlan
from dolfinx_pwdg.refinement.run import Run
from dolfinx_pwdg.spaces.fundamental.layout import Samples
from dolfinx_pwdg.tools.arrays import Array, as_rows, chunks, groups
from dolfinx_pwdg.tools.parallel import summed

# A Gauss rule for the moments spans at most this many distances from the nearest pole, and that
# many radians. A joint's order has to spare the last number of points for the two.
_CLEARANCES, _RADIANS = 1.5, 10.0
_MOST_HALVINGS = 45
# Refinement ends at this share of tol. What it leaves ripples, so only that share is felt in L2.
_REFINED, _FELT = 0.05, 0.3


class Waves:
    """The factorised fit of a plan, between its joints. Making one and all else is collective.

    Attributes:
        checked: The residual at the checked points.
        to_checked: Takes z to data there.
        data: Those of the problem at the fitted points.
        response: W, for which z brings about ``y = W z``.
    """

    def __init__(self, plan: WavePlan, joints: Sequence[CouplingInterface], run: Run) -> None:
        self._plan, self._layout, self._joints = plan.elements, plan.layout, joints
        self._starts = np.cumsum([0, *(joint.count for joint in joints)])
        model, partition, layout = self._plan.model, self._plan.partition, plan.layout
        collocation = self._plan.residual(layout.collocation, run, 1)
        self.validation = self._plan.residual(layout.validation, run, 2)
        self._fit = factorise(model.comm, collocation, layout, self._plan.efolds)
        self._to_fitted = self._to_data(layout.collocation, collocation)
        self.to_checked = self._to_data(layout.validation, self.validation)

        sources = point_positions([source for case in run.cases for source in case])
        self._rules = [(joint, *self._rule(joint, sources)) for joint in joints]
        joined = np.concatenate([joint.intervals.arcs for joint in joints])
        self._of_poles: dict[int, Array] = {}
        for element in np.unique(partition.of_arcs[joined]):
            poles = layout.poles[element]
            traces = partial(poles.traces, complex(partition.wavenumbers[element]), model.i)
            self._of_poles[element] = summed(
                model.comm, self._moments(element, poles.count, traces)
            )
        self.data, self._free = (
            collocation.data(plan.incident_fields),
            self._free_moments(plan.incident_fields),
        )
        self.response = np.zeros((self._starts[-1],) * 2, dtype=complex)
        for part in chunks(self._starts[-1], len(self.data) // 16):
            unit_data = self._to_fitted[:, part].toarray()
            self.response[:, part] = self._pole_moments(self._fit.solve(unit_data))

    def _to_data(self, samples: Samples, residual: Residual) -> sparse.csr_array:
        """The matrix that takes z to data at some points, in the unit of their residual."""
        parametrisation, places = self._plan.sizing.parametrisation, samples.places
        shares = samples.arc_lengths - parametrisation.offsets[places.segments]
        start, end = parametrisation.spans[places.segments].T
        t = start + (end - start) * shares / parametrisation.lengths[places.segments]
        blocks = [sparse.csr_array((len(t), 0))]
        for joint in self._joints:
            at = np.flatnonzero(np.isin(places.arcs, joint.intervals.arcs))
            scales = 1 / residual.edge_scales if joint.prescribes_flux else np.ones(len(t))
            spread = sparse.diags_array(scales, format="csc")[:, at]
            blocks.append(spread @ sparse.csr_array(joint.modes(places.arcs[at], t[at])))
        return sparse.hstack(blocks, format="csr")

    def _rule(self, joint: CouplingInterface, sources: Array) -> tuple[Array, Array, Array]:
        """Gauss points on a joint, which crowd where a pole or a source is near."""
        partition, found = self._plan.partition, []
        boundary = partition.boundary
        for own in groups(partition.of_arcs[joint.intervals.arcs]):
            intervals = joint.intervals.take(own)
            element = partition.of_arcs[intervals.arcs[0]]
            tree = KDTree(as_rows(np.append(self._layout.poles[element].positions, sources)))
            longest = _RADIANS / abs(partition.wavenumbers[element])
            for _ in range(_MOST_HALVINGS):
                points = boundary.points(intervals.arcs, intervals.at(np.linspace(0, 1, 5)))
                clearances = tree.query(as_rows(points))[0].reshape(points.shape).min(axis=1)
                lengths = boundary.lengths[intervals.arcs] * intervals.widths
                long = lengths > np.minimum(_CLEARANCES * clearances, longest)
                found.append(intervals.take(~long))
                if not long.any():
                    break
                intervals = intervals.take(long).split(np.full(long.sum(), 2))
        return Intervals.join(found).quadrature(boundary, joint.order)

    def _moments(self, element: int, columns: int, traces: Callable[..., Array]) -> Array:
        """This rank's share of y for some functions, given as `FundamentalSolutions.traces` gives them."""
        partition, comm = self._plan.partition, self._plan.model.comm
        result = np.zeros((self._starts[-1], columns), dtype=complex)
        for first, (joint, arcs, t, weights) in zip(self._starts, self._rules, strict=False):
            own = np.flatnonzero(partition.of_arcs[arcs] == element)[comm.rank :: comm.size]
            for at in (own[part] for part in chunks(len(own), columns // 8)):
                points = partition.boundary.points(arcs[at], t[at, None])[:, 0]
                normals = partition.boundary.normals(arcs[at], t[at, None])[:, 0]
                of_flux = weights[at] / partition.densities[element]
                factors = (weights[at], 0) if joint.prescribes_flux else (0, of_flux)
                values = traces(points, *factors, normals)
                result[first : first + joint.count] += joint.modes(arcs[at], t[at]).T @ values
        return result

    def _pole_moments(self, coefficients: list[Array]) -> Array:
        """Y ``(modes, k)`` for the coefficients of each element. Not collective."""
        none = np.zeros((self._starts[-1], coefficients[0].shape[1]), dtype=complex)
        return sum((own @ coefficients[e] for e, own in self._of_poles.items()), none)

    def _free_moments(self, excitations: Sequence[Sequence[IncidentField]]) -> Array:
        """Y for each set of free fields."""
        partition, model = self._plan.partition, self._plan.model

        def traces(
            source: IncidentField, points: Array, a: Array, b: Array, normals: Array
        ) -> Array:
            u, du_dn = source.traces(model.i, points, normals)
            return (a * u + b * du_dn)[:, None]

        result = np.zeros((self._starts[-1], len(excitations)), dtype=complex)
        for column, sources in enumerate(excitations):
            for source in sources:
                hosts = source.lives_in(partition.wavenumbers, partition.densities)
                for element in (element for element in self._of_poles if hosts[element]):
                    result[:, column] += self._moments(element, 1, partial(traces, source))[:, 0]
        return summed(model.comm, result)

    def split(self, traces: Array) -> list[Array]:
        """The z of each joint. Not collective."""
        return np.split(traces, self._starts[1:-1])

    def respond(
        self, system: System, loads: Array | float, data: Array
    ) -> tuple[Array, list[Array]]:
        """The system's unknowns and the elements' coefficients, for its loads and their data."""
        x = system.solve(loads, self._pole_moments(self._fit.solve(data)))
        return x, self._fit.solve(data + self._to_fitted @ (system.to_waves @ x))

    def solve(self, system: System, tol: float) -> tuple[Array, list[Array], float]:
        """The same for the problem, and the relative error that rounding leaves in z.

        The response to a rough mode has large coefficients, and so W has rounding errors that the
        fit of a smooth trace has not. Iterative refinement removes them.
        """
        known = self._pole_moments(self._fit.solve(self.data)) + self._free
        x, last = system.solve(system.loads, known), np.inf
        while True:
            z = system.to_waves @ x
            coefficients = self._fit.solve(self.data + self._to_fitted @ z)
            defects = self._pole_moments(coefficients) + self._free - known - self.response @ z
            step = system.solve(0, defects)
            sizes = np.linalg.norm(z, axis=0) + np.finfo(float).tiny
            change = float((np.linalg.norm(system.to_waves @ step, axis=0) / sizes).max())
            if not _REFINED * tol < change < last / 2:
                return x, coefficients, _FELT * change
            x, known, last = x + step, known + defects, change
