"""This module reads and writes a saved solution's container: a zip of JSON and NumPy arrays.

docs/format.md defines it. Files of every version must stay readable, so what a version holds never
changes. Nothing here is collective.
"""

import io
import json
import math
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from dolfinx_pwdg.tools.arrays import Array
from dolfinx_pwdg.tools.errors import OutOfCommunicatorsError, TooLargeError
from dolfinx_pwdg.tools.files import replacing
from dolfinx_pwdg.tools.limits import require_within
from dolfinx_pwdg.tools.memory import fits_in_memory

FORMAT = "dolfinx_pwdg.solution"
VERSION = 3
HEADER = "header.json"
UNLESS_DAMAGED = "The file may be damaged."

_INT, _REAL, _COMPLEX, _BOOL = "<i8", "<f8", "<c16", "|b1"
# This table gives the type and the axes of each array. Axes of one name have one length:
#   n counts the cells, and S the sides of each;
#   P, Q and K are the most waves, directions and fans of a cell;
#   E counts the subdomains, and M and W the source points and the plane waves of all of them;
#   F counts the cells with Lagrange elements, and B the coefficients of each.
# The format fixes the names. In them an "atlas" is a `CurveTable`, an "element" is a subdomain,
# "poles" are source points, and "openings" are radiation boundaries.
ARRAYS = {
    "mesh/vertices": (_INT, "n S"),
    "mesh/cell_labels": (_INT, "n"),
    "mesh/side_labels": (_INT, "n S"),
    **{
        f"{folder}/{name}": (dtype, axes.replace("*", folder))
        for folder in ("mesh", "exact")
        for name, dtype, axes in (
            ("corners", _COMPLEX, "n S"),
            ("curve", _INT, "n S"),
            ("span", _REAL, "n S 2"),
            ("atlas/curves", _INT, "*_pieces"),
            ("atlas/starts", _REAL, "*_pieces"),
            ("atlas/widths", _REAL, "*_pieces"),
            ("atlas/series", _COMPLEX, "*_pieces 17"),
            ("atlas/closed", _BOOL, "*_curves"),
        )
    },
    "waves/angles": (_COMPLEX, "n P"),
    "waves/counts": (_INT, "n"),
    "waves/wavenumbers": (_COMPLEX, "n"),
    "waves/centers": (_COMPLEX, "n"),
    "waves/radii": (_REAL, "n"),
    "waves/shifts": (_REAL, "n P"),
    "waves/cylindrical": (_BOOL, "n"),
    "field/coefficients": (_COMPLEX, "n P"),
    "elements/of_cells": (_INT, "n"),
    "elements/wavenumbers": (_COMPLEX, "E"),
    "poles/counts": (_INT, "E"),
    "poles/positions": (_COMPLEX, "M"),
    "poles/axes": (_COMPLEX, "M"),
    "poles/monopoles": (_COMPLEX, "M"),
    "poles/dipoles": (_COMPLEX, "M"),
    "element_waves/counts": (_INT, "E"),
    "element_waves/centers": (_COMPLEX, "E"),
    "element_waves/angles": (_COMPLEX, "W"),
    "element_waves/shifts": (_REAL, "W"),
    "element_waves/coefficients": (_COMPLEX, "W"),
    "polynomials/rows": (_INT, "n"),
    "polynomials/coefficients": (_COMPLEX, "F B"),
    "coupled/cells": (_INT, "coupled_cells"),
    "coupled/nodes": (_COMPLEX, "coupled_nodes"),
    "coupled/values": (_COMPLEX, "coupled_values"),
    "field/densities": (_COMPLEX, "n"),
    "field/radiating": (_BOOL, "n S"),
    "field/openings": (_INT, "n S"),
    "field/indicators": (_REAL, "n"),
    "field/ranks": (_INT, "n"),
    "space/angles": (_COMPLEX, "n Q"),
    "space/counts": (_INT, "n"),
    "fans/centers": (_COMPLEX, "n K"),
    "fans/half_widths": (_REAL, "n K"),
}
# Arrays whose names start with a key exist only for the listed layouts of the space.
_LAYOUTS = {
    ("space/counts",): ("cells", "fans", "accurate"),
    ("space/angles",): ("cells", "fans"),
    ("fans/",): ("fans",),
}
# Arrays whose names start with a key exist only for the listed kinds of expansion.
_EXPANSIONS = {
    ("waves/", "field/coefficients"): ("waves",),
    ("elements/", "poles/", "element_waves/"): ("poles",),
}


def has_row_per_cell(name: str) -> bool:
    """Return whether an array has a row for each cell, and so is distributed with the cells."""
    return ARRAYS[name][1].split()[0] == "n"


def write_archive(file: Path, header: Mapping[str, Any], arrays: Mapping[str, Array]) -> None:
    """Write the file atomically."""
    text = json.dumps({"format": FORMAT, "version": VERSION, **header}, indent=1)
    with (
        replacing(file) as draft,
        zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        archive.writestr(HEADER, text)
        for name, values in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, np.ascontiguousarray(values, ARRAYS[name][0]), allow_pickle=False)


def read_archive(file: Path) -> tuple[dict[str, Any], dict[str, Array]]:
    """Return the header and the arrays, after checking their checksums, types and shapes.

    The header of an earlier version gains the keys of the present one that select arrays.
    """
    if not file.exists():
        raise FileNotFoundError(f"There is no saved solution {file} (looked in {Path.cwd()}).")
    foreign = ValueError(
        f"Cannot load {file}: it is not a saved solution. Give a file that u.save wrote; a mesh "
        "is read by read_mesh."
    )
    if not file.is_file():
        raise foreign
    with file.open("rb") as stream:
        if not b"PK".startswith(stream.read(2)):
            raise foreign
        with blaming_damage(file):
            archive = zipfile.ZipFile(stream)
            header = _read_header(archive) if _is_ours(archive) else None
        if not isinstance(header, dict) or header.get("format") != FORMAT:
            raise foreign
        version = header.get("version")
        if isinstance(version, int) and version > VERSION:
            raise ValueError(
                f"Cannot load {file}: it has format version {version}, from a newer release, and "
                f"this one reads up to version {VERSION}. Upgrade dolfinx_pwdg."
            )
        with blaming_damage(file):
            require(type(version) is int and version >= 1, f"its version is {version!r}")
            if version == 1:
                header["expansion"] = "waves"
            if version in (1, 2):
                header["openings"] = None
            header = {"polynomials": None, "coupled": []} | header
            require(header["expansion"] in ("waves", "poles"), "its expansion is unknown")
            return header, _read_arrays(archive, _array_names(header))


def _array_names(header: Mapping[str, Any]) -> list[str]:
    """Return the names of the arrays that a file with this header has."""
    absent = tuple(
        prefix
        for table, kind in (
            (_LAYOUTS, header["space"]["layout"]),
            (_EXPANSIONS, header["expansion"]),
        )
        for prefixes, kinds in table.items()
        for prefix in prefixes
        if kind not in kinds
    )
    absent += () if header["openings"] else ("field/openings",)
    absent += ("polynomials/",) * (header["polynomials"] is None)
    absent += ("coupled/",) * (not header["coupled"])
    return [name for name in ARRAYS if not name.startswith(absent)]


def _is_ours(archive: zipfile.ZipFile) -> bool:
    return not {HEADER, "mesh/vertices.npy"}.isdisjoint(archive.namelist())


def _member(archive: zipfile.ZipFile, name: str) -> zipfile.ZipInfo:
    member = archive.getinfo(name)
    # The other methods unpack without bound, whatever size the member declares.
    plain = member.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
    require(plain, f"{name} is neither stored nor deflated")
    return member


def _require_room(size: float, what: str) -> None:
    """Raise `TooLargeError` if ``size`` bytes exceed the limit on files or the free memory."""
    finding = f"{what} would unpack to {size / 1e9:,.2f} GB"
    require_within("file_gb", size / 1e9, finding, UNLESS_DAMAGED)
    # Loading holds up to three copies of the arrays at once.
    if not fits_in_memory(MPI.COMM_SELF, 3 * size):
        raise TooLargeError(f"{finding}, too much for the memory that is left on rank 0.")


def _read_header(archive: zipfile.ZipFile) -> Any:
    member = _member(archive, HEADER)
    # Parsed JSON may take some thirty times the memory of its text.
    _require_room(30 * member.file_size, "its header")
    with archive.open(member) as stream:
        return json.loads(stream.read(member.file_size))


def _read_arrays(archive: zipfile.ZipFile, names: list[str]) -> dict[str, Array]:
    """Return the named arrays. Every shape is checked before any array is unpacked."""
    members = {name: _member(archive, f"{name}.npy") for name in names}
    lengths = {"2": 2, "17": 17}
    for name, member in members.items():
        _check_shape(archive, name, member, lengths)
    require(lengths["n"] > 0 and lengths["S"] in (3, 4), "it has no triangles or quadrilaterals")
    _require_room(sum(member.file_size for member in members.values()), "its arrays")
    waves = max(lengths.get(axis, 0) for axis in "PQK")
    require_within("modes", waves, f"it declares {waves:,} waves on a cell", UNLESS_DAMAGED)

    arrays = {}
    for name, member in members.items():
        # Reading a member to its end is what verifies its checksum.
        with archive.open(member) as stream:
            arrays[name] = values = np.lib.format.read_array(stream, allow_pickle=False)
        require(np.isfinite(values).all(), f"{name} is not finite")
        if name == "mesh/vertices":  # It comes first, so a file of zeros is refused early.
            require(np.diff(np.sort(values)).all(), "a cell repeats a vertex")
    return arrays


def _check_shape(
    archive: zipfile.ZipFile, name: str, member: zipfile.ZipInfo, lengths: dict[str, int]
) -> None:
    """Compare what an array declares with its size and with the ``lengths`` of the axes so far."""
    with archive.open(member) as stream:
        # NumPy itself refuses a header of more bytes than these.
        start = io.BytesIO(stream.read(10_000))
    short = np.lib.format.read_magic(start) == (1, 0)
    read = np.lib.format.read_array_header_1_0 if short else np.lib.format.read_array_header_2_0
    shape, _, dtype = read(start)
    axes = ARRAYS[name][1].split()
    fits = len(shape) == len(axes) and shape == tuple(map(lengths.setdefault, axes, shape))
    require(fits and dtype == ARRAYS[name][0], f"{name} has the wrong shape or type")
    size = start.tell() + math.prod(shape) * dtype.itemsize
    require(size == member.file_size, f"{name} declares a shape that its data do not have")


def require(condition: Any, complaint: str) -> None:
    """Raise ``ValueError(complaint)`` unless the condition holds. `blaming_damage` reports it."""
    if not condition:
        raise ValueError(complaint)


@contextmanager
def blaming_damage(file: Path) -> Iterator[None]:
    """Report any failure to make sense of the file as damage."""
    try:
        yield
    except (OutOfCommunicatorsError, MPI.Exception):
        raise
    except (TooLargeError, MemoryError) as error:
        raise ValueError(f"Cannot load {file}: {str(error) or 'memory ran out.'}") from None
    except Exception as error:  # zipfile, zlib, json and NumPy each have their own
        cause = f"missing entry: {error}" if isinstance(error, KeyError) else str(error)
        raise ValueError(
            f"Cannot load {file}: it is damaged or truncated ({cause}). Copy it again from its "
            "source, or solve and save again."
        ) from error
