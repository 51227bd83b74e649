"""This module converts sources and radiation boundaries to and from records of docs/format.md."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dolfinx_pwdg.field.exterior import Exterior
from dolfinx_pwdg.field.free_space import ExteriorRegion
from dolfinx_pwdg.physics.conditions import ModalImpedance
from dolfinx_pwdg.physics.ground import Ground
from dolfinx_pwdg.physics.open_boundaries.cuts import DuctCut, GratingCut
from dolfinx_pwdg.physics.open_boundaries.layered_media import LayeredMedium
from dolfinx_pwdg.physics.periodic import PeriodicPair
from dolfinx_pwdg.physics.radiation import NOWHERE, Series
from dolfinx_pwdg.physics.sources import Inflow, Source
from dolfinx_pwdg.tools.arrays import Array

type Record = Mapping[str, Any]

_CUT = {
    "material": "complexes",
    "start": "complex",
    "along": "complex",
    "normal": "complex",
    "width": "real",
    "order": "natural",
}
# This table gives the class and the fields of each kind of record. The fields are listed here and
# in `Source.saved_as`, so that a change in a class cannot change the format.
KINDS: dict[str, tuple[type, dict[str, str]]] = {
    **{cls.saved_as[0]: (cls, cls.saved_as[1]) for cls in Source.__subclasses__() if cls.saved_as},
    "ground": (
        Ground,
        {"corner": "complex", "along": "complex", "signs": "signs", "wavenumber": "complex"},
    ),
    "strata": (
        LayeredMedium,
        {
            "up": "complex",
            "heights": "reals",
            "wavenumbers": "complexes",
            "densities": "complexes",
            "wall": "complexes",
        },
    ),
    "duct": (DuctCut, _CUT | {"soft": "natural"}),
    "grating": (GratingCut, _CUT | {"phase": "real", "i": "complex"}),
}


def pairs(values: Any) -> Any:
    """Return complex numbers as ``[real, imaginary]``, in nested lists of their own shape."""
    z = np.asarray(values, dtype=complex)
    return np.stack([z.real, z.imag], axis=-1).tolist()


def _written(value: Any, form: str) -> Any:
    """Return a value as JSON data, in one of the forms that `KINDS` names."""
    if form in ("complex", "complexes"):
        return pairs(() if value is None else value)
    if form in ("real", "reals", "point"):
        return np.asarray(value, dtype=complex).real.tolist()
    return value if isinstance(value, str) else np.asarray(value, dtype=int).tolist()


def _read(value: Any, form: str) -> Any:
    """Return the value that `_written` turned into this JSON data."""
    if form == "complex":
        return complex(*value)
    if form == "complexes":
        return tuple(complex(*pair) for pair in value) or None
    return tuple(value) if isinstance(value, list) else value


def record_of(thing: Any) -> dict[str, Any]:
    """Return the record of an instance of one of the `KINDS`."""
    kind, forms = next((k, forms) for k, (cls, forms) in KINDS.items() if isinstance(thing, cls))
    return {"kind": kind} | {name: _written(getattr(thing, name), f) for name, f in forms.items()}


def from_record(record: Record, mask: Array = NOWHERE) -> Any:
    """Return the instance that a record describes. A cut takes ``mask`` as its sides."""
    cls, forms = KINDS[record["kind"]]
    fields = {name: _read(record[name], form) for name, form in forms.items()}
    if "material" in fields:
        fields |= {"condition": ModalImpedance(), "mask": mask, "features": NOWHERE}
    return cls(**fields)


def series_record(series: Series | None) -> dict[str, Any] | None:
    """Return the record of a Hankel series, or None if there is no series."""
    if series is None:
        return None
    return {
        "center": pairs(series.center),
        "radius": float(series.radius),
        "modes": int(series.modes),
    }


def series_from(record: Record | None) -> Series | None:
    """Return the Hankel series of a record, or None if there is no record."""
    return Series(complex(*record["center"]), record["radius"], record["modes"]) if record else None


def stored_radiation(exterior: Exterior) -> tuple[dict[str, Any] | None, dict[str, Array]]:
    """Return the header's entry ``openings``, and the array that numbers the boundaries' sides.

    With no ground, cut, period or inflow, the entry is None and there is no array.
    """
    entry = {
        "grounded": [
            {
                "material": pairs(material),
                "series": series_record(series),
                "ground": record_of(ground),
            }
            for _, material, series, ground in exterior.grounded
        ],
        "cuts": [record_of(cut) for cut in exterior.cuts],
        "periods": [
            {"translation": pairs(pair.translation), "phase": float(pair.phase)}
            for pair in exterior.periodic
        ],
        "inflows": [
            {"source": record_of(inflow.source), "inlet": record_of(inflow.inlet)}
            for inflow in exterior.field.inflows
        ],
    }
    numbers = np.full(exterior.radiating.shape, -1)
    for number, mask in enumerate(
        [h.mask for h in exterior.grounded] + [c.mask for c in exterior.cuts]
    ):
        numbers[mask] = number
    return (entry, {"field/openings": numbers}) if any(entry.values()) else (None, {})


def restored_radiation(
    entry: Record | None, arrays: Mapping[str, Array]
) -> tuple[dict[str, Any], list[Inflow]]:
    """Return the keyword arguments of `Exterior` that ``openings`` holds, and the inflows."""
    if entry is None:
        return {}, []
    numbers, first_cut = arrays["field/openings"], len(entry["grounded"])
    return {
        "grounded": [
            ExteriorRegion(
                numbers == n,
                _read(own["material"], "complexes"),
                series_from(own["series"]),
                from_record(own["ground"]),
            )
            for n, own in enumerate(entry["grounded"])
        ],
        "cuts": [from_record(own, numbers == n) for n, own in enumerate(entry["cuts"], first_cut)],
        "periodic": [
            PeriodicPair((-1, -1), complex(*own["translation"]), own["phase"])
            for own in entry["periods"]
        ],
    }, [
        Inflow(from_record(own["source"]), 0, 0, inlet=from_record(own["inlet"]))
        for own in entry["inflows"]
    ]
