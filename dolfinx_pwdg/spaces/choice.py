"""The argument ``waves=``, by which a user chooses the local spaces."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dolfinx_pwdg.geometry.domain import Domain
from dolfinx_pwdg.geometry.tag_tables import choose
from dolfinx_pwdg.spaces.fundamental.space import FundamentalSpace
from dolfinx_pwdg.spaces.local_space import LocalSpace
from dolfinx_pwdg.spaces.plane_waves.subdomain import PlaneWaveSpace
from dolfinx_pwdg.subdomains.partition import LAGRANGE, CellKinds
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.parallel import shared_errors

type SpaceName = str | type[LocalSpace]
type WaveChoice = SpaceName | Mapping[Any, SpaceName]

_BY_NAME = {"auto": FundamentalSpace, "fundamental": FundamentalSpace, "equispaced": PlaneWaveSpace}


def checked_waves(waves: WaveChoice | None) -> WaveChoice | None:
    """Return a user's choice of local spaces, once it is known to be one."""
    for choice in [] if waves is None else _table(waves).values():
        is_space = isinstance(choice, type) and issubclass(choice, LocalSpace)
        if not is_space and not (isinstance(choice, str) and choice in _BY_NAME):
            raise ValueError(
                'waves must be "auto", "fundamental" or "equispaced", a subclass of LocalSpace, or '
                f"a dict of those by cell tag, not {choice!r}."
            )
    return dict(waves) if isinstance(waves, Mapping) else waves


def spaces_of_cells(
    domain: Domain, waves: WaveChoice | None, lagrange: Array
) -> tuple[list[type[LocalSpace]], CellKinds]:
    """Return the kinds of Trefftz space that were chosen, and the kind of each cell. Collective.

    Args:
        domain: The mesh.
        waves: The user's choice. Cells that it leaves out take fundamental solutions.
        lagrange: Marks the cells that take Lagrange elements whatever was chosen.
    """
    table = {...: "auto", **_table(waves or "auto")}
    classes = [_BY_NAME[c] if isinstance(c, str) else c for c in table.values()]
    with shared_errors(domain.comm):
        entries = choose(table, domain.cells_in, np.ones(len(lagrange), dtype=bool), "waves")
    distinct = list(dict.fromkeys(classes))
    numbers = np.array([distinct.index(own) for own in classes])[entries]
    per_cell, outgoing = np.array([(own.per_cell, own.outgoing) for own in distinct])[numbers].T
    numbers[lagrange] = LAGRANGE
    return distinct, CellKinds(numbers, per_cell & ~lagrange, outgoing & ~lagrange)


def _table(waves: WaveChoice) -> Mapping[Any, SpaceName]:
    return waves if isinstance(waves, Mapping) else {...: waves}
