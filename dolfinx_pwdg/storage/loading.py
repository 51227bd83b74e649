"""This module rebuilds a solution from the header and the arrays of docs/format.md."""

import copy
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from dolfinx_pwdg.field.exterior import Exterior
from dolfinx_pwdg.field.field import Field
from dolfinx_pwdg.geometry.curve_table import CurveTable
from dolfinx_pwdg.geometry.domain import Domain, distribute
from dolfinx_pwdg.geometry.groups import Groups
from dolfinx_pwdg.geometry.lineage import Lineage
from dolfinx_pwdg.geometry.patch import Patch
from dolfinx_pwdg.geometry.readers import TaggedPatch
from dolfinx_pwdg.geometry.sides import Sides
from dolfinx_pwdg.physics.model import IMAGINARY_UNITS
from dolfinx_pwdg.physics.sources import IncidentField
from dolfinx_pwdg.spaces.plane_waves.space import AccurateSpace, CellAngles, CellFans, PlaneWaves
from dolfinx_pwdg.storage.archive import blaming_damage, has_row_per_cell, read_archive
from dolfinx_pwdg.storage.checks import (
    Arrays,
    Header,
    check_arrays,
    check_geometry,
    check_header,
    check_radiation,
    check_wavelengths,
    check_waves,
)
from dolfinx_pwdg.storage.contents import Contents
from dolfinx_pwdg.storage.expansions import check_lagrange, restored, restored_waves, with_lagrange
from dolfinx_pwdg.storage.forms import check_forms, restored_forms
from dolfinx_pwdg.storage.records import from_record, restored_radiation, series_from
from dolfinx_pwdg.storage.saving import CURVE_TABLE, LABELS, SHAPE, STEP
from dolfinx_pwdg.tools.arrays import Array, widened
from dolfinx_pwdg.tools.files import PathLike, as_path
from dolfinx_pwdg.tools.parallel import on_root, shared_errors


def read(path: PathLike, comm: MPI.Comm) -> Contents:
    """Read and check a file on rank 0, and distribute its cells. Collective."""
    file = on_root(comm, lambda: as_path(path))
    with shared_errors(comm):
        contents = _read(file) if comm.rank == 0 else None
    header, curve_table, shared = comm.bcast(contents and contents[1:])
    with blaming_damage(file):
        domain = distribute(comm, lambda: contents[0])  # type: ignore[index]
        arrays = {**domain.sides.patch.cell_data, **shared}
        patch = replace(domain.sides.patch, cell_data={})
        domain.sides = Sides(comm, patch)
        domain.lineage = Lineage("", int(header["fingerprint"], 16))
        geometry = copy.copy(domain)
        geometry.sides = Sides(
            comm, replace(patch, **_folder(arrays, "exact", SHAPE), curve_table=curve_table)
        )
        return _contents(header, arrays, _space(header["space"], arrays, domain), geometry)


def _read(file: Path) -> tuple[TaggedPatch, Header, CurveTable, Arrays]:
    """Read and check a whole file on one rank.

    Returns:
        The cells, which carry the arrays that have a row for each; the header; the exact curves of
        the field; and all the other arrays.
    """
    header, arrays = read_archive(file)
    with blaming_damage(file), np.errstate(all="ignore"):
        check_header(header)
        check_arrays(header, arrays)
        cell_groups, facet_groups = (_groups(header, kind) for kind in ("cell", "facet"))
        curve_table, exact = (
            CurveTable(**_folder(arrays, f"{f}/atlas", CURVE_TABLE)) for f in ("mesh", "exact")
        )
        cell_data = {n: a for n, a in arrays.items() if has_row_per_cell(n) and "mesh/" not in n}
        patch = Patch(
            **_folder(arrays, "mesh", LABELS + SHAPE), curve_table=curve_table, cell_data=cell_data
        )
        # `Sides` raises on cells that overlap, whereas DOLFINx would abort.
        sides = Sides(MPI.COMM_SELF, patch)
        curved = Sides(
            MPI.COMM_SELF, replace(patch, **_folder(arrays, "exact", SHAPE), curve_table=exact)
        )
        check_geometry(header, arrays, sides, curved)
        check_radiation(header, arrays, curved)
        check_lagrange(header, arrays)
        check_forms(header, arrays)
        expansion = restored(header, arrays, curved)[0]
        if header["expansion"] == "waves":
            check_waves(sides, curved, restored_waves(arrays))
        check_wavelengths(curved, expansion.top_wavenumbers())
    shared = {name: values for name, values in arrays.items() if not has_row_per_cell(name)}
    return TaggedPatch(patch, cell_groups, facet_groups), header, exact, shared


def _folder(arrays: Arrays, folder: str, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: arrays[f"{folder}/{name}"] for name in names}


def _groups(header: Header, kind: str) -> Groups:
    entry = header[f"{kind}_groups"]
    names = [(name, number) for name, number in entry["names"]]
    return Groups(kind, entry["sets"], names, entry["unusable"])


def _material(entry: Header) -> tuple[complex, complex]:
    return complex(*entry["wavenumber"]), complex(*entry["density"])


def _angles(pairs: list[list[float]]) -> Array:
    return np.array([complex(*pair) for pair in pairs])


def _space(entry: Header, arrays: Arrays, domain: Domain) -> PlaneWaves:
    """Return the solution's space, from the header's entry ``space`` and this rank's arrays."""
    if entry["layout"] == "accurate":
        return AccurateSpace(domain, arrays["space/counts"], entry["tol"])
    directions: Any
    if entry["layout"] == "shared":
        directions = _angles(entry["angles"])
    elif entry["layout"] == "tags":
        directions = {tag: _angles(pairs) for tag, pairs in entry["tags"]}
    else:
        counts = arrays["space/counts"]
        directions = CellAngles(widened(arrays["space/angles"], counts.max(initial=0)), counts)
    space = PlaneWaves(domain, directions, basis=entry["basis"], rank_tol=entry["rank_tol"])
    if entry["layout"] == "fans":
        fans = arrays["fans/centers"], arrays["fans/half_widths"]
        space.layout, space.given = "fans", CellFans(*fans, entry["count"], entry["free_width"])
    return space


def _contents(header: Header, arrays: Arrays, space: PlaneWaves, geometry: Domain) -> Contents:
    """Return the attributes of the solution on this rank's cells. Collective."""
    expansion, wavenumbers = restored(header, arrays, geometry.sides)
    radiation, inflows = restored_radiation(header["openings"], arrays)
    hosted = [
        IncidentField(from_record(entry["source"]), *_material(entry), entry["strength"])
        for entry in header["hosted"]
    ]
    field = Field(
        geometry=geometry,
        expansion=with_lagrange(expansion, header, arrays, hosted),
        wavenumbers=wavenumbers,
        densities=arrays["field/densities"],
        incident_fields=[*hosted, *inflows],
        i=IMAGINARY_UNITS[header["convention"]],
    )
    exterior = Exterior(
        field=field,
        sources=[from_record(entry) for entry in header["sources"]],
        radiating=arrays["field/radiating"],
        material=header["exterior"] and _material(header["exterior"]),
        series=series_from(header["series"]),
        wall_loss=None if (loss := header.get("wall_loss")) is None else lambda: float(loss),
        **radiation,
    )
    return Contents(
        space=space,
        residual=header["residual"],
        relative_residual=header["relative_residual"],
        dim=header["dim"],
        exterior=exterior,
        cell_residuals=arrays["field/indicators"],
        cell_ranks=arrays["field/ranks"],
        history=[{key: entry[key] for key in STEP} for entry in header["history"]],
        coupled=restored_forms(header, arrays, geometry.comm),
    )
