"""This module rebuilds an `Expansion` from the header and the arrays of docs/format.md.

Each expansion writes itself, in its method ``saved_record``.
"""

import numpy as np

from dolfinx_pwdg.field.expansion import SAVED_WAVES, Expansion, WaveExpansion
from dolfinx_pwdg.field.mixed_expansion import MixedExpansion
from dolfinx_pwdg.field.subdomain_expansion import (
    SAVED_SOURCE_POINTS,
    SAVED_SUBDOMAIN_WAVES,
    SubdomainExpansion,
)
from dolfinx_pwdg.geometry.sides import Sides
from dolfinx_pwdg.physics.model import IMAGINARY_UNITS
from dolfinx_pwdg.physics.sources import IncidentField
from dolfinx_pwdg.spaces.fundamental.functions import FundamentalSolutions
from dolfinx_pwdg.spaces.lagrange.dubiner import dimension
from dolfinx_pwdg.spaces.local_field import SubdomainWaves
from dolfinx_pwdg.spaces.plane_waves.waves import Waves
from dolfinx_pwdg.storage.archive import require
from dolfinx_pwdg.storage.checks import Arrays, Header
from dolfinx_pwdg.tools.arrays import Array


def restored_waves(arrays: Arrays) -> Waves:
    """Return the plane waves on the cells of a file whose expansion is ``"waves"``."""
    return Waves(**{name: arrays[f"waves/{name}"] for name in SAVED_WAVES})


def restored(header: Header, arrays: Arrays, sides: Sides) -> tuple[Expansion, Array]:
    """Return the expansion without any Lagrange elements, and the wavenumber of each cell.

    The arrays that have a row for each cell must be those of the cells of ``sides``.
    """
    if header["expansion"] == "waves":
        waves = restored_waves(arrays)
        return WaveExpansion(sides, waves, arrays["field/coefficients"]), waves.wavenumbers
    of_cells, wavenumbers = arrays["elements/of_cells"], arrays["elements/wavenumbers"]
    sums = [
        FundamentalSolutions(**own, functions=np.zeros(len(own["positions"]), dtype=np.int64))
        for own in _split("poles", SAVED_SOURCE_POINTS, arrays)
    ]
    subdomain_waves = {
        subdomain: SubdomainWaves(arrays["element_waves/centers"][subdomain], **own)
        for subdomain, own in enumerate(_split("element_waves", SAVED_SUBDOMAIN_WAVES, arrays))
        if len(own["angles"])
    }
    i = IMAGINARY_UNITS[header["convention"]]
    return (
        SubdomainExpansion(
            sides, of_cells, wavenumbers, sums, i, header["unbounded"], subdomain_waves
        ),
        wavenumbers[of_cells],
    )


def _split(folder: str, names: tuple[str, ...], arrays: Arrays) -> list[dict[str, Array]]:
    """Cut the named arrays of a folder into the part of each subdomain, by ``folder/counts``."""
    counts = arrays[f"{folder}/counts"]
    return [
        {name: arrays[f"{folder}/{name}"][stop - count : stop] for name in names}
        for count, stop in zip(counts, np.cumsum(counts), strict=True)
    ]


def check_lagrange(header: Header, arrays: Arrays) -> None:
    """Check the Lagrange elements of a whole file, and raise ``ValueError`` if they are damaged.

    Each row of coefficients must belong to exactly one triangle, whose subdomain has no source
    points. The call is not collective.
    """
    if header["polynomials"] is None:
        return
    rows, (count, width) = arrays["polynomials/rows"], arrays["polynomials/coefficients"].shape
    on_triangles = header["expansion"] == "poles" and arrays["mesh/vertices"].shape[1] == 3
    require(on_triangles and width == dimension(header["polynomials"]), "its degree does not fit")
    in_turn = rows.min() >= -1 and np.array_equal(np.sort(rows[rows >= 0]), np.arange(count))
    require(in_turn, "polynomials/rows is out of range")
    source_points = arrays["poles/counts"][arrays["elements/of_cells"][rows >= 0]]
    require(not source_points.any(), "a cell has both source points and a Lagrange element")


def with_lagrange(
    expansion: Expansion, header: Header, arrays: Arrays, incident_fields: list[IncidentField]
) -> Expansion:
    """Return the expansion with the file's Lagrange elements added, if the file has any."""
    if header["polynomials"] is None:
        return expansion
    rows = arrays["polynomials/rows"]
    return MixedExpansion(
        **vars(expansion),
        is_lagrange=rows >= 0,
        degree=header["polynomials"],
        coefficients=arrays["polynomials/coefficients"][rows[rows >= 0]],
        densities=arrays["field/densities"],
        incident_fields=incident_fields,
    )
