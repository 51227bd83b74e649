"""The container of a saved solution: a zip of one JSON header and NumPy arrays.

docs/format.md defines it. Files of every version must stay readable, so what a version holds
never changes. Nothing here is collective.
"""

import io
import json
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from dolfinx_pwdg.arrays import Array
from dolfinx_pwdg.output.files import replacing

FORMAT, VERSION, HEADER = "dolfinx_pwdg.solution", 1, "header.json"

_INT, _REAL, _COMPLEX, _BOOL = "<i8", "<f8", "<c16", "|b1"
# The type and the axes of each array. Axes of one name have one length; "n" counts the cells.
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
    "field/densities": (_COMPLEX, "n"),
    "field/radiating": (_BOOL, "n S"),
    "field/indicators": (_REAL, "n"),
    "field/ranks": (_INT, "n"),
    "space/angles": (_COMPLEX, "n Q"),
    "space/counts": (_INT, "n"),
    "fans/centers": (_COMPLEX, "n K"),
    "fans/half_widths": (_REAL, "n K"),
}
# The folders that only some layouts of the space have.
_LAYOUTS = {"space": ("cells", "fans"), "fans": ("fans",)}


def has_row_per_cell(name: str) -> bool:
    """Whether an array is dealt out with the cells."""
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
    """The header and the arrays, whose checksums, types and shapes are right."""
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
            header = json.loads(archive.read(HEADER)) if _is_ours(archive) else None
        if not isinstance(header, dict) or header.get("format") != FORMAT:
            raise foreign
        version = header.get("version")
        if isinstance(version, int) and version > VERSION:
            raise ValueError(
                f"Cannot load {file}: it has format version {version}, from a newer release, and "
                f"this one reads up to version {VERSION}. Upgrade dolfinx_pwdg."
            )
        with blaming_damage(file):
            require(version == VERSION, f"its version is {version!r}")
            return header, _read_arrays(archive, header["space"]["layout"])


def _is_ours(archive: zipfile.ZipFile) -> bool:
    return not {HEADER, "mesh/vertices.npy"}.isdisjoint(archive.namelist())


def _read_arrays(archive: zipfile.ZipFile, layout: str) -> dict[str, Array]:
    arrays, lengths = {}, {"2": 2, "17": 17}
    for name, (dtype, axes) in ARRAYS.items():
        if layout in _LAYOUTS.get(name.split("/")[0], (layout,)):
            # Reading a member to its end is what verifies its checksum.
            values = np.load(io.BytesIO(archive.read(f"{name}.npy")), allow_pickle=False)
            shape = [lengths.setdefault(*p) for p in zip(axes.split(), values.shape, strict=False)]
            fits = values.ndim == len(axes.split()) and values.shape == tuple(shape)
            require(fits and values.dtype == dtype, f"{name} has the wrong shape or type")
            require(np.isfinite(values).all(), f"{name} is not finite")
            arrays[name] = values
    require(lengths["n"] > 0 and lengths["S"] in (3, 4), "it has no triangles or quadrilaterals")
    return arrays


def require(condition: Any, complaint: str) -> None:
    """Raise a complaint for `blaming_damage` to pass on."""
    if not condition:
        raise ValueError(complaint)


@contextmanager
def blaming_damage(file: Path) -> Iterator[None]:
    """Report any failure to make sense of the file as damage."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:  # zipfile, zlib, json and NumPy each have their own
        cause = f"missing entry: {error}" if isinstance(error, KeyError) else str(error)
        raise ValueError(
            f"Cannot load {file}: it is damaged or truncated ({cause}). Copy it again from its "
            "source, or solve and save again."
        ) from error
