"""The polynomials of a `MixedExpansion`, to and from the arrays of docs/format.md."""

import numpy as np

from dolfinx_pwdg.field.expansion import Expansion
from dolfinx_pwdg.field.polynomials import MixedExpansion
from dolfinx_pwdg.physics.sources import IncidentField
from dolfinx_pwdg.spaces.lagrange.dubiner import dimension
from dolfinx_pwdg.storage.archive import require
from dolfinx_pwdg.storage.checks import Arrays, Header
from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.parallel import Route, offset


def stored_polynomials(expansion: Expansion) -> tuple[int | None, dict[str, Array]]:
    """The degree, this rank's rows, and on rank 0 all the coefficients. Collective."""
    if not isinstance(expansion, MixedExpansion):
        return None, {}
    comm, count = expansion.sides.comm, len(expansion.coefficients)
    rows = np.full(len(expansion.polynomial), -1)
    rows[expansion.polynomial] = offset(comm, count) + np.arange(count)
    coefficients = Route(comm, np.zeros(count, dtype=int)).forward(expansion.coefficients)
    return expansion.degree, {"polynomials/rows": rows, "polynomials/coefficients": coefficients}


def check_polynomials(header: Header, arrays: Arrays) -> None:
    """That each row belongs to one triangle, whose element has no poles. Not collective."""
    if header["polynomials"] is None:
        return
    rows, (count, width) = arrays["polynomials/rows"], arrays["polynomials/coefficients"].shape
    on_triangles = header["expansion"] == "poles" and arrays["mesh/vertices"].shape[1] == 3
    require(on_triangles and width == dimension(header["polynomials"]), "its degree does not fit")
    in_turn = rows.min() >= -1 and np.array_equal(np.sort(rows[rows >= 0]), np.arange(count))
    require(in_turn, "polynomials/rows is out of range")
    poles = arrays["poles/counts"][arrays["elements/of_cells"][rows >= 0]]
    require(not poles.any(), "a cell has both poles and a polynomial")


def with_polynomials(
    expansion: Expansion, header: Header, arrays: Arrays, incident_fields: list[IncidentField]
) -> Expansion:
    """The expansion with any polynomials that these cells have."""
    if header["polynomials"] is None:
        return expansion
    rows = arrays["polynomials/rows"]
    return MixedExpansion(
        **vars(expansion),
        polynomial=rows >= 0,
        degree=header["polynomials"],
        coefficients=arrays["polynomials/coefficients"][rows[rows >= 0]],
        densities=arrays["field/densities"],
        incident_fields=incident_fields,
    )
