"""This module discretises one problem in one plane-wave space: quadrature, traces and form."""

from collections.abc import Sequence

import numpy as np

from dolfinx_pwdg.forms.cells.footprint import Footprint
from dolfinx_pwdg.forms.cells.form import Form, Method
from dolfinx_pwdg.forms.cells.orders import facet_orders
from dolfinx_pwdg.forms.cells.skeleton import MeshSkeleton
from dolfinx_pwdg.forms.cells.split_rules import split_rules
from dolfinx_pwdg.forms.cells.traces import Traces, follows_paper_cutoff
from dolfinx_pwdg.physics.model import Model
from dolfinx_pwdg.physics.radiation import Truncation
from dolfinx_pwdg.physics.sources import Source, point_positions
from dolfinx_pwdg.spaces.plane_waves.space import PlaneWaves, require_space
from dolfinx_pwdg.spaces.plane_waves.waves import Waves
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.limits import require_within
from dolfinx_pwdg.tools.parallel import largest, shared_errors

_CHECK_UNITS = "Check that the wavenumber and the mesh use the same length unit."
# With ``local_scale``, a side of length h uses _PENALTY / h in place of κ in its flux coefficients
# wherever that is larger. This is the 1/h of interior penalty methods; any value from 1 to 4
# serves.
_PENALTY = 2.0
# The Gauss orders within a batch differ by a factor of at most 2^(1/3), so that padding them to a
# common order wastes at most about a fifth of the points.
_BATCHES_PER_DOUBLING = 3


class Discretisation:
    """The discrete residual ``R Φ c − g`` of a problem in a space. All methods are collective.

    Φ (`traces`) maps the coefficients c to sampled traces, R (`form`) maps those to residuals, and
    g is the data.

    Args:
        model: The problem, laid out on its mesh.
        space: A space on the problem's domain or on a refinement of it.
        cases: The sets of sources to solve for; by default the problem's own set.
        recombine: Whether equispaced waves may take their Jacobi–Anger form. Derivatives with
            respect to the directions need the waves as they are.
        local_scale: Whether the edge scale ξ grows as 1/h on sides far shorter than a wavelength.
            The paper's scale is κ everywhere, which couples the cells of a strongly graded mesh too
            weakly.
        least_orders: Lower bounds ``(cells, S)`` on the Gauss orders, for walls whose data need
            more points than the waves do.

    Attributes:
        excitations: The sources of each case, paired with their incident fields.
        radiation: The model's radiation boundaries, truncated for this space.
        data: The sample vector g, with a column for each case.
        footprint: The forecast of the memory that the solvers would take.
    """

    def __init__(
        self,
        model: Model,
        space: PlaneWaves,
        cases: Sequence[list[Source]] | None = None,
        *,
        recombine: bool = True,
        local_scale: bool = False,
        least_orders: Array | int = 0,
    ) -> None:
        require_space(space)
        model.require_constant([model.sources] if cases is None else cases)
        self.model = model = model.on(space.domain)
        self.space, self.comm = space, model.comm
        if cases is None:
            self.excitations = [(model.sources, model.incident_fields)]
        else:
            self.excitations = [(sources, model.place_sources(sources)) for sources in cases]
        sides = model.geometry.sides
        if space.basis == "raw" or follows_paper_cutoff(space):
            self.waves = Waves.raw(sides, space.cell_angles, model.wavenumbers)
        else:
            self.waves = Waves.stable(
                sides, space.cell_angles, model.wavenumbers, recombine=recombine
            )

        incident_fields = [source for _, sources in self.excitations for source in sources]
        self._require_few_wavelengths()
        positions = point_positions([field.source for field in incident_fields])
        beside = [
            self.comm.allreduce(int(b.mask.sum(1) @ self.waves.counts)) for b in model.radiation
        ]
        self.radiation = radiation = [
            boundary.truncated(Truncation(model.i, functions, positions))
            for boundary, functions in zip(model.radiation, beside, strict=True)
        ]
        with shared_errors(self.comm):
            for boundary in radiation:
                finding = f"The DtN boundary takes modes up to order {boundary.order:,}"
                require_within("modes", boundary.order, finding, _CHECK_UNITS)
        orders = facet_orders(model, self.waves, radiation, incident_fields)
        orders = np.maximum(orders, least_orders + least_orders % 2)
        rules, shared = split_rules(model, radiation, orders)
        orders.flat[list(rules)] = [len(rule.points) for rule in rules.values()]
        loads, stable = len(self.excitations), space.basis == "stable"
        self.footprint = Footprint(model, self.waves, orders, radiation, loads, stable=stable)
        self.footprint.require_start()
        # Cells share a batch if padding to a common number of points wastes little.
        order_classes = np.ceil(_BATCHES_PER_DOUBLING * np.log2(orders.max(axis=1)))
        on_boundaries = [boundary.mask.any(axis=1) for boundary in radiation]
        kinds = self.waves.kinds(np.arange(len(orders)), order_classes, *on_boundaries)
        self.skeleton = MeshSkeleton(sides, orders.ravel(), kinds, rules)
        resolutions = local_scale * _PENALTY / sides.lengths * ~model.radiating
        self.form = Form(model, self.skeleton, radiation, shared, resolutions)
        self.data = self.form.data([sources for _, sources in self.excitations])
        self.traces = Traces(self.skeleton, self.waves, space)

    def _require_few_wavelengths(self) -> None:
        """Refuse sides that are too many wavelengths long.

        However few the waves are, quadrature takes π points for each wavelength along a side.
        """
        sides = self.model.geometry.sides
        points = self.waves.top_wavenumbers()[:, None] * sides.lengths / 2
        wavelengths = largest(self.comm, points) / np.pi
        gigabytes = 32e-9 * self.comm.allreduce(float(self.waves.counts @ points.sum(axis=1)))
        finding = (
            f"The traces alone would take {gigabytes:,.2f} GB of memory: a side of a cell is "
            f"{wavelengths:,.0f} wavelengths long"
        )
        with shared_errors(self.comm):
            require_within("wavelengths", wavelengths, finding, _CHECK_UNITS)

    def residual(self, coefficients: Array) -> Array:
        """Return the sample vector ``R Φ c − g`` for the coefficients c, ``(size, k)``.

        Its squared norm is the skeleton residual J of the paper's (30).
        """
        return self.form.residual(self.traces.sample(coefficients)) - self.data

    def tested(self, residuals: Array, method: Method) -> Array:
        """Return ``Φ* T* r``, ``(size, k)``, for a sample vector r and the method's test map T.

        With ``r = g`` this is the load: f of the paper's (14), or d of its (39).
        """
        return self.traces.moments(self.form.tests[method].adjoint(residuals))
