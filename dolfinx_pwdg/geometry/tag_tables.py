"""These functions turn a user's table ``{tag: value}`` into a value for each cell or side."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from dolfinx_pwdg.geometry.domain import Domain
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.parallel import shared_errors
from dolfinx_pwdg.tools.userdata import finite_number, where


def cell_values(domain: Domain, given: Any, what: str, *, signed: bool = False) -> Array:
    """Return a nonzero complex number for each owned cell. Collective.

    Args:
        domain: The domain.
        given: One number, or ``{cell tag: number}``.
        what: The name of the quantity in messages.
        signed: Whether a negative real part is allowed.
    """
    centers = domain.sides.centers
    by_tag = isinstance(given, Mapping)
    with shared_errors(domain.comm):
        values = [finite_number(v, f"The {what}") for v in (given.values() if by_tag else [given])]
        if any(value == 0 for value in values):
            raise ValueError(f"The {what} must be nonzero, but is {given}.")
        if not signed and any(value.real < 0 for value in values):
            raise ValueError(
                f"The {what} must have a real part of at least 0, but is {given}. Only its square "
                "enters the equation, so change its sign."
            )
        if not by_tag:
            return np.full(len(centers), values[0])
        choice = choose(given, domain.cells_in, np.ones(len(centers), dtype=bool), what)
    require_all(domain, centers[choice < 0], f"cells have no {what}", given)
    return np.array(values, dtype=complex)[choice]


def require_facets(domain: Domain, given: Any) -> None:
    """Refuse a table of conditions that names an empty group."""
    for tag in given if isinstance(given, Mapping) else ():
        if tag is not ... and not domain.comm.allreduce(int(domain.sides_in(tag).sum())):
            raise ValueError(f"The group {tag!r} holds no facet of the mesh. Check its curves.")


def choose(
    table: Mapping[Any, Any],
    members: Callable[[Any], Array],
    default: Array,
    what: str,
    *,
    catch_all: bool = True,
) -> Array:
    """Return the index of the table's entry for each cell or side, or -1. Not collective.

    Args:
        table: The user's ``{tag: value}``.
        members: A function that returns the mask of the cells or sides that have a tag.
        default: The mask of those to which the key ``...`` applies, if no other key names them.
        what: The name of the values in messages.
        catch_all: Whether the key ``...`` is allowed.

    Raises:
        ValueError: If a tag is unknown, or two groups overlap and have different values.
    """
    tags = list(table)
    choice = np.full(default.shape, -1)
    for index, tag in enumerate(tags):
        if catch_all and tag is ...:
            continue
        inside = members(tag)
        for other in np.unique(choice[inside & (choice >= 0)]):
            if _differ(table[tags[other]], table[tag]):
                raise ValueError(
                    f"The groups {tags[other]!r} and {tag!r} overlap but differ in their {what}. "
                    "Name only one of them, or give both the same."
                )
        choice[inside] = index
    if ... in table:
        choice[default & (choice < 0)] = tags.index(...)
    return choice


def require_all(domain: Domain, left_out: Array, complaint: str, table: Mapping[Any, Any]) -> None:
    """Raise `ValueError` if any rank has cells or sides that a table leaves out. Collective.

    ``left_out`` holds a point of each, and ``complaint`` follows their count in the message.
    """
    count = domain.comm.allreduce(len(left_out))
    if count:
        examples = np.sort(domain.comm.allreduce(list(np.sort(left_out)[:3])))[:3]
        raise ValueError(
            f"{count} {complaint}, for example at {', '.join(map(where, examples))}. They are in "
            f"none of the groups {list(table)}: add their group to the table, or the "
            "key `...` (three dots, no quotes) for all that no other key names, tagged or not."
        )


def _differ(a: Any, b: Any) -> bool:
    return not np.array_equal(a, b) if isinstance(a, np.ndarray) else bool(a != b)
