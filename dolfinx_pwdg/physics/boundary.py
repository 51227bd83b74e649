"""The assignment of a boundary condition to each side of the mesh."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
from mpi4py import MPI

from dolfinx_pwdg.geometry.domain import Domain
from dolfinx_pwdg.geometry.tag_tables import choose, require_all
from dolfinx_pwdg.physics.conditions import Condition
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.parallel import shared_errors
from dolfinx_pwdg.tools.userdata import where


def boundary_conditions(domain: Domain, given: Any) -> tuple[list[Condition], list[Any], Array]:
    """Check the user's boundary conditions, and find the one of each side. Collective.

    Args:
        domain: The mesh.
        given: One condition, or a table of conditions by facet tag.

    Returns:
        The conditions, their tags, and each side's index among them ``(cells, S)``, which is -1 for
        a side that has no condition.
    """
    sides = domain.sides
    outside = sides.neighbour_rank < 0
    by_tag = isinstance(given, Mapping)
    conditions = list(given.values()) if by_tag else [given]
    with shared_errors(domain.comm):
        for condition in conditions:
            if not isinstance(condition, Condition):
                raise ValueError(
                    f"{condition!r} is no boundary condition. Use an instance such as "
                    "Dirichlet(), Neumann(), Impedance(), Absorbing() or DtN()."
                )
        given = _with_partners(given if by_tag else {...: given})
        conditions = list(given.values())
        choice = choose(given, domain.sides_in, outside, "boundary condition")
        at_edge = np.array([*(c.radiating or bool(c.pairing) for c in conditions), False])
        if (inner := at_edge[choice] & ~outside).any():
            raise ValueError(
                f"The group {list(given)[choice[inner][0]]!r} has facets inside the mesh, for one "
                f"at {where(sides.corners[inner][0])}, but DtN and Absorbing hold only where the "
                "mesh ends, and so do PML and Periodic. Leave out the cells beyond them, or use "
                "Impedance() for a screen that absorbs."
            )
    bare = np.flatnonzero(outside & (choice < 0))
    middles = sides.points(bare, np.array([0.5]))[:, 0]
    require_all(domain, middles, "boundary facets have no condition", given)
    return conditions, list(given), choice


def _with_partners(given: Mapping[Any, Condition]) -> dict[Any, Condition]:
    """Return the table with each periodic tag followed by its partner, under the same condition."""
    table: dict[Any, Condition] = {}
    for tag, condition in given.items():
        if tag in table:
            continue
        table[tag] = condition
        if condition.pairing:
            partner, phase = condition.pairing
            if tag is ... or not isinstance(partner, str | Integral) or partner == tag:
                raise ValueError(
                    'Periodic joins one facet tag to another, as in {"left": Periodic("right")}.'
                )
            back = (tag, None), (tag, phase and -phase)
            if partner in table or (partner in given and given[partner].pairing not in back):
                raise ValueError(
                    f"The group {partner!r} is the periodic partner of {tag!r}, so it can have no "
                    "other condition. Leave it out of the table."
                )
            table[partner] = condition
    return table


def sides_where(condition_of: Array, flags: list[bool]) -> Array:
    """Mark the sides whose condition is flagged, given one flag for each condition."""
    return np.array([*flags, False])[condition_of]


def boundary_data(
    comm: MPI.Comm, condition: Condition, points: Array, normals: Array, densities: Array
) -> Array:
    """Evaluate a condition's data at points ``(m,)`` that are the same on all ranks. Collective."""
    # The user's function may be collective, so every rank calls it, with at least one point.
    share = np.array_split(np.arange(max(len(points), comm.size)) % len(points), comm.size)[
        comm.rank
    ]
    with shared_errors(comm):
        values = condition.data(points[share], normals[share], densities[share])
    return np.concatenate(comm.allgather(values))[: len(points)]
