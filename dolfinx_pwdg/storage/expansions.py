"""The two kinds of expansion, to and from the header and the arrays of docs/format.md."""

from typing import Any

import numpy as np

from dolfinx_pwdg.field.expansion import Expansion, WaveExpansion, in_waves
from dolfinx_pwdg.field.subdomain_expansion import SubdomainExpansion
from dolfinx_pwdg.geometry.sides import Sides
from dolfinx_pwdg.physics.model import IMAGINARY_UNITS
from dolfinx_pwdg.spaces.fundamental.functions import FundamentalSolutions
from dolfinx_pwdg.spaces.local_field import SubdomainWaves
from dolfinx_pwdg.spaces.plane_waves.waves import Waves
from dolfinx_pwdg.storage.checks import Arrays, Header
from dolfinx_pwdg.tools.arrays import Array

# Listed, not taken from the classes, so that a change in those cannot change the format.
_WAVES = ("angles", "counts", "wavenumbers", "centers", "radii", "shifts", "cylindrical")
_POLES = ("positions", "axes", "monopoles", "dipoles")
_ELEMENT_WAVES = ("angles", "shifts", "coefficients")


def stored(expansion: Expansion) -> tuple[dict[str, Any], dict[str, Array]]:
    """The header's entries and the arrays; those with a row for each cell are this rank's."""
    if not isinstance(expansion, SubdomainExpansion):
        on_cells = in_waves(expansion)
        arrays = {f"waves/{name}": getattr(on_cells.waves, name) for name in _WAVES}
        return {"expansion": "waves"}, arrays | {"field/coefficients": on_cells.coefficients}
    none = SubdomainWaves(0j, np.zeros(0), np.zeros(0), np.zeros(0))
    waves = [
        expansion.waves.get(element, none).saved_record() for element in range(len(expansion.poles))
    ]
    arrays = {
        "elements/of_cells": expansion.elements,
        "elements/wavenumbers": expansion.wavenumbers,
        "element_waves/centers": np.array([own.center for own in waves]),
    }
    arrays |= _joined("poles", _POLES, expansion.poles)
    arrays |= _joined("element_waves", _ELEMENT_WAVES, waves)
    return {"expansion": "poles", "unbounded": expansion.unbounded}, arrays


def restored(
    header: Header, arrays: Arrays, sides: Sides
) -> tuple[WaveExpansion | SubdomainExpansion, Array]:
    """The expansion on these cells, and the wavenumber of each."""
    if header["expansion"] == "waves":
        waves = Waves(**{name: arrays[f"waves/{name}"] for name in _WAVES})
        return WaveExpansion(sides, waves, arrays["field/coefficients"]), waves.wavenumbers
    elements, wavenumbers = arrays["elements/of_cells"], arrays["elements/wavenumbers"]
    poles = [
        FundamentalSolutions(**own, functions=np.zeros(len(own["positions"]), dtype=np.int64))
        for own in _split("poles", _POLES, arrays)
    ]
    element_waves = {
        element: SubdomainWaves(arrays["element_waves/centers"][element], **own)
        for element, own in enumerate(_split("element_waves", _ELEMENT_WAVES, arrays))
        if len(own["angles"])
    }
    i = IMAGINARY_UNITS[header["convention"]]
    return (
        SubdomainExpansion(
            sides, elements, wavenumbers, poles, i, header["unbounded"], element_waves
        ),
        wavenumbers[elements],
    )


def _joined(folder: str, names: tuple[str, ...], parts: list[Any]) -> dict[str, Array]:
    """The arrays of all elements end to end, and how many entries each element has."""
    arrays = {f"{folder}/{n}": np.concatenate([getattr(own, n) for own in parts]) for n in names}
    return arrays | {f"{folder}/counts": np.array([len(getattr(own, names[0])) for own in parts])}


def _split(folder: str, names: tuple[str, ...], arrays: Arrays) -> list[dict[str, Array]]:
    counts = arrays[f"{folder}/counts"]
    return [
        {name: arrays[f"{folder}/{name}"][stop - count : stop] for name in names}
        for count, stop in zip(counts, np.cumsum(counts), strict=True)
    ]
