"""The ways to solve a problem of which DOLFINx takes a part."""

from functools import partial
from itertools import product

import numpy as np

from dolfinx_pwdg.forms.lagrange.body import bodies_of
from dolfinx_pwdg.geometry.incidence import cells_at
from dolfinx_pwdg.physics.media import Media, forms_of
from dolfinx_pwdg.physics.model import Model
from dolfinx_pwdg.physics.profiles import SURROUND
from dolfinx_pwdg.refinement.lagrange.coupled_plan import CoupledPlan
from dolfinx_pwdg.refinement.loop import Strategy, usual_routes
from dolfinx_pwdg.refinement.run import Run
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.parallel import count


def coupled_routes(model: Model, run: Run) -> list[Strategy]:
    """Waves wherever they can be, and then polynomials everywhere. Collective.

    Raises:
        ValueError: If polynomials would have to meet a boundary that only waves can, or a point
            source lies in a user's mesh.
    """
    media, bodies, comm = Media(model, run.cases), bodies_of(model), model.comm
    marked, for_waves = media.polynomial_cells(model), _only_for_waves(model)
    if count(comm, for_waves[marked]):
        raise ValueError(_complaint(model, media, for_waves))
    media.check(model)
    for body, (source, _) in product(bodies, media.point_sources):
        body.refuse_source(source.singular_point)
    # Walls may have sealed all that off.
    if not bodies and not count(comm, marked):
        return usual_routes(model, run)
    routes = [Strategy("large elements", partial(CoupledPlan.first, model, media, bodies, run))]
    if count(comm, ~marked) and not count(comm, for_waves):
        first = partial(CoupledPlan.first, model, Media(model, run.cases, True), bodies, run)
        routes.append(Strategy("polynomials on all cells", first))
    return routes


def _complaint(model: Model, media: Media, for_waves: Array) -> str:
    """Why polynomials would meet a PML or a Periodic side, and how to keep them off. Collective."""
    sides, comm = model.geometry.sides, model.comm
    varying = media.varying_cells(sides)
    if count(comm, for_waves[varying]):
        return (
            "A graded material or a VolumeSource reaches a PML or a Periodic side, which only "
            f"cells of a constant material with no source may. {SURROUND}"
        )

    def is_shared(cells: Array) -> bool:
        return bool(count(comm, cells & varying) and count(comm, cells & ~varying))

    causes = [
        f"{source} lies on the edge of a graded material or a VolumeSource: move it off that edge."
        for source, _ in media.point_sources
        if is_shared(cells_at(sides, source.singular_point))
    ]
    if any(is_shared(np.isin(model.condition_of, own).any(axis=1)) for own in forms_of(model)):
        causes.append(
            "A graded material or a VolumeSource lines a part of the curve of a Coupled form: let "
            "it line all of that curve, or none."
        )
    if any(is_shared(boundary.mask.any(axis=1)) for boundary in model.radiation):
        causes.append(f"A graded material or a VolumeSource touches an open boundary. {SURROUND}")
    if any(boundary.condition.modes is not None for boundary in model.radiation):
        causes.append("A DtN has a fixed number of modes: leave out modes=.")
    return " ".join(
        [
            "Cells at a PML or a Periodic side would need polynomials, which they cannot take.",
            *causes,
        ]
    )


def _only_for_waves(model: Model) -> Array:
    layers = [boundary.mask for boundary in model.radiation if boundary.condition.any_shape]
    return np.any([model.sides_where([bool(c.pairing) for c in model.conditions]), *layers], axis=0)
