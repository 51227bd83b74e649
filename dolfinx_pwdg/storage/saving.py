"""This module turns a solution into the header and the arrays of docs/format.md."""

from typing import Any

import numpy as np

from dolfinx_pwdg.geometry.groups import Groups
from dolfinx_pwdg.spaces.plane_waves.space import PlaneWaves
from dolfinx_pwdg.storage.archive import ARRAYS, has_row_per_cell, write_archive
from dolfinx_pwdg.storage.contents import Contents
from dolfinx_pwdg.storage.forms import stored_forms
from dolfinx_pwdg.storage.records import pairs, record_of, series_record, stored_radiation
from dolfinx_pwdg.tools.arrays import Array, widened
from dolfinx_pwdg.tools.files import PathLike, destination
from dolfinx_pwdg.tools.parallel import Route, on_root

# The saved attributes are listed here, so that a change in a class cannot change the format.
SHAPE = ("corners", "curve", "span")
LABELS = ("vertices", "cell_labels", "side_labels")
CURVE_TABLE = ("curves", "starts", "widths", "series", "closed")
STEP = ("residual", "relative_residual", "dim", "evaluations", "reason", "error")


def save(u: Contents, path: PathLike) -> None:
    """Gather the solution on rank 0 and write it there. Collective."""
    domain, comm = u.space.domain, u.space.domain.comm
    file = on_root(comm, lambda: destination(path))
    cells = len(domain.sides.corners)
    route = Route(comm, np.zeros(cells, dtype=int))
    # The cells are saved in their original order, so that a load on as many ranks numbers them
    # alike.
    order = np.argsort(route.forward(domain.held_mesh.origins))
    entries, arrays = u.exterior.field.expansion.saved_record()
    entries["wall_loss"] = u.exterior.wall_loss() if u.exterior.wall_loss else None
    entries["openings"], of_radiation = stored_radiation(u.exterior)
    entries["coupled"], forms = stored_forms(u.coupled)
    arrays = _cell_arrays(u) | arrays | of_radiation | forms
    for name in filter(has_row_per_cell, arrays):
        rows = arrays[name]
        if rows.ndim == 2:
            rows = widened(rows, max(comm.allgather(rows.shape[1])))
        arrays[name] = route.forward(rows.astype(ARRAYS[name][0]))[order]
    for folder, owner in (("mesh", domain), ("exact", u.exterior.field.geometry)):
        arrays |= {
            f"{folder}/atlas/{n}": getattr(owner.sides.patch.curve_table, n) for n in CURVE_TABLE
        }
    on_root(comm, lambda: write_archive(file, entries | _header(u), arrays))


def _cell_arrays(u: Contents) -> dict[str, Array]:
    """Return this rank's rows of the arrays of the mesh, the space and the cells' own data."""
    space, field = u.space, u.exterior.field
    arrays = {f"mesh/{name}": getattr(space.domain.sides.patch, name) for name in LABELS + SHAPE}
    arrays |= {f"exact/{name}": getattr(field.geometry.sides.patch, name) for name in SHAPE}
    arrays |= {
        "field/densities": field.densities,
        "field/radiating": u.exterior.radiating,
        "field/indicators": u.cell_residuals,
        "field/ranks": u.cell_ranks,
    }
    if space.tol is not None:
        arrays["space/counts"] = space.counts
    elif space.layout in ("cells", "fans"):
        arrays["space/angles"] = space.cell_angles.angles
        arrays["space/counts"] = space.cell_angles.counts
    if space.layout == "fans":
        arrays["fans/centers"] = space.given.centers
        arrays["fans/half_widths"] = space.given.half_widths
    return arrays


def _header(u: Contents) -> dict[str, Any]:
    """Return the entries of the header that need no communication."""
    domain, exterior, series = u.space.domain, u.exterior, u.exterior.series
    return {
        "convention": "+iwt" if u.exterior.field.i.imag > 0 else "-iwt",
        "fingerprint": f"{domain.lineage.fingerprint:016x}",
        "cell_groups": _groups(domain.cell_groups),
        "facet_groups": _groups(domain.facet_groups),
        "space": _space(u.space),
        "sources": [record_of(source) for source in exterior.sources],
        "hosted": [
            {
                "source": record_of(incident_field.source),
                "wavenumber": pairs(incident_field.wavenumber),
                "density": pairs(incident_field.density),
                "strength": float(incident_field.strength),
            }
            for incident_field in u.exterior.field.incident_fields
            if not incident_field.as_inflow
        ],
        "exterior": exterior.material
        and {"wavenumber": pairs(exterior.material[0]), "density": pairs(exterior.material[1])},
        "series": series_record(series),
        "residual": float(u.residual),
        "relative_residual": float(u.relative_residual),
        "dim": int(u.dim),
        "history": [
            {
                "residual": float(step["residual"]),
                "relative_residual": float(step["relative_residual"]),
                "dim": int(step["dim"]),
                "evaluations": int(step["evaluations"]),
                "reason": str(step["reason"]),
                "error": None if step["error"] is None else float(step["error"]),
            }
            for step in u.history
        ],
    }


def _groups(groups: Groups) -> dict[str, Any]:
    return {
        "sets": [[int(number) for number in numbers] for numbers in groups.sets],
        "names": [[name, int(number)] for name, number in groups.names],
        "unusable": [int(number) for number in groups.unusable],
    }


def _space(space: PlaneWaves) -> dict[str, Any]:
    """Return the header's entry ``space``."""
    if space.tol is not None:
        return {"layout": "accurate", "tol": float(space.tol)}
    rank_tol = None if space.rank_tol is None else float(space.rank_tol)
    entry: dict[str, Any] = {"layout": space.layout, "basis": space.basis, "rank_tol": rank_tol}
    if space.layout == "shared":
        entry["angles"] = pairs(space.given)
    elif space.layout == "tags":
        entry["tags"] = [
            [tag if isinstance(tag, str) else int(tag), pairs(angles)]
            for tag, angles in space.given.items()
        ]
    elif space.layout == "fans":
        entry |= {"count": int(space.given.count), "free_width": bool(space.given.free_width)}
    return entry
