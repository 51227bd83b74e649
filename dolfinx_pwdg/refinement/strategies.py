"""This module lists, in order, the local spaces that a solve to a tolerance tries."""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from dolfinx_pwdg.forms.lagrange.body import bodies_of
from dolfinx_pwdg.geometry.incidence import cells_at
from dolfinx_pwdg.physics.media import Media, forms_of
from dolfinx_pwdg.physics.model import Model
from dolfinx_pwdg.physics.profiles import SURROUND
from dolfinx_pwdg.physics.radiation import modal_sides
from dolfinx_pwdg.refinement.cells.plan import CellPlan
from dolfinx_pwdg.refinement.run import Plan, Run
from dolfinx_pwdg.refinement.subdomains.plan import SubdomainPlan
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.parallel import count


class Strategy(NamedTuple):
    """A choice of local spaces: its name in the history, and what makes its first plan."""

    name: str
    first: Callable[[], Plan]


def strategies(model: Model, run: Run) -> list[Strategy]:
    """Return the choices to try. If the user has named the spaces, there is one. Collective.

    Raises:
        ValueError: If Lagrange elements would have to meet a boundary that only Trefftz spaces
            can, a point source lies in a user's mesh, or the chosen space cannot be laid out.
    """
    free = run.waves in (None, "auto")
    on_subdomains = partial(SubdomainPlan.first, model, run)
    subdomains = Strategy("fundamental solutions", on_subdomains)
    if (
        model.needs_dolfinx(run.cases)
        and (marked := _checked_lagrange_cells(model, run)) is not None
    ):
        everywhere = partial(on_subdomains, lagrange_everywhere=True)
        can_spread = count(model.comm, ~marked) and not count(
            model.comm, _trefftz_only_sides(model)
        )
        return [subdomains, Strategy("Lagrange elements on all cells", everywhere)][
            : 2 if free and can_spread else 1
        ]

    cells = Strategy("plane waves on cells", partial(CellPlan.first, model, run))
    truncated = any(boundary.condition.modes is not None for boundary in model.radiation)
    if (
        run.waves == "equispaced"
        or (free and truncated)
        or (run.waves is None and run.options is not None)
    ):
        return [cells]
    if has_scatterer(model):
        return [subdomains, cells] if free else [subdomains]
    if run.waves == "fundamental":
        raise ValueError(
            "Fundamental solutions need a wall or an interface to stand behind, but this mesh has "
            'neither. Pass waves="auto" or waves="equispaced".'
        )
    return [cells if free else subdomains]


def has_scatterer(model: Model) -> bool:
    """Return whether the mesh has an interface, or a boundary that may reflect. Collective."""
    sides = model.geometry.sides
    transparent = modal_sides(sides, [b for b in model.radiation if b.transparent])
    return bool(count(model.comm, (sides.neighbour_rank < 0) & ~transparent | model.interfaces()))


def _checked_lagrange_cells(model: Model, run: Run) -> Array | None:
    """Mark the cells that need Lagrange elements. Collective.

    The result is None if walls have sealed off all that DOLFINx would assemble.
    """
    media, bodies, comm = Media(model, run.cases), bodies_of(model), model.comm
    marked, trefftz_only = media.lagrange_cells(model), _trefftz_only_sides(model)
    if count(comm, trefftz_only[marked]):
        raise ValueError(_complaint(model, media, trefftz_only))
    media.check(model)
    for body, (source, _) in product(bodies, media.point_sources):
        body.refuse_source(source.singular_point)
    return marked if bodies or count(comm, marked) else None


def _complaint(model: Model, media: Media, trefftz_only: Array) -> str:
    """Say why Lagrange elements would meet a PML or a Periodic side, and what to do. Collective."""
    sides, comm = model.geometry.sides, model.comm
    varying = media.varying_cells(sides)
    if count(comm, trefftz_only[varying]):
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
            "Cells at a PML or a Periodic side would need Lagrange elements, which they cannot "
            "take.",
            *causes,
        ]
    )


def _trefftz_only_sides(model: Model) -> Array:
    """Mark the sides ``(cells, S)`` of PML and Periodic boundaries, which need Trefftz spaces."""
    layers = [boundary.mask for boundary in model.radiation if boundary.condition.any_shape]
    return np.any([model.sides_where([bool(c.pairing) for c in model.conditions]), *layers], axis=0)
