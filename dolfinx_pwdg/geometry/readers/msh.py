"""This module reads gmsh's mesh files of version 2 or later, as text or binary."""

import re
from pathlib import Path
from tempfile import TemporaryDirectory

from dolfinx_pwdg.geometry.readers.elements import Elements
from dolfinx_pwdg.geometry.readers.forecast import cell_count
from dolfinx_pwdg.geometry.readers.limits import Limits
from dolfinx_pwdg.geometry.readers.model import elements_of
from dolfinx_pwdg.geometry.readers.session import LibraryError, private
from dolfinx_pwdg.geometry.readers.text import name_in_utf8, with_unix_newlines, without_bom

_PREAMBLE = re.compile(rb"\s*(\$Comments.*?\$EndComments\s*)?", re.DOTALL)
_HEADER = re.compile(rb"\$MeshFormat\s+(?P<major>\d)(\.\d+)?\s+(?P<binary>[01])\s")
_NAMES = re.compile(rb"\$PhysicalNames.*?\$EndPhysicalNames", re.DOTALL)
# This matches the count in a text section's header: the only number in version 2, and the second in
# version 4.
_TOTAL = re.compile(rb"\n\$(Nodes|Elements)[ \t]*\n[ \t]*(?:\d+[ \t]+)?(\d{1,30})\b")
# gmsh may use this much memory per byte of the file, so a false count cannot exhaust the machine.
_MEMORY_PER_BYTE = 200


def read_msh(path: Path, limits: Limits) -> Elements:
    """Return all the elements of a ``.msh`` file."""
    data, version = _normalised(path.read_bytes())
    # MSH 2 gives groups to elements, but gmsh keeps them for entities, which converters often
    # leave at 0. With the two tags switched, each group is read as an entity of its own.
    switched = version == 2
    memory = _MEMORY_PER_BYTE * len(data)
    # gmsh reads a copy, so it sees the bytes that were checked and no .opt script beside them.
    with TemporaryDirectory() as folder, private("gmsh", limits, memory) as gmsh:
        copy = Path(folder, "mesh.msh")
        copy.write_bytes(data)
        gmsh.option.setNumber("Mesh.SwitchElementTags", switched)
        gmsh.option.setNumber("Mesh.PartitionConvertMsh2", 0)
        gmsh.option.setNumber("Mesh.IgnorePeriodicity", 1)
        try:
            gmsh.merge(str(copy))
            limits.require_cells(cell_count(gmsh))
            return elements_of(gmsh.model, entities_are_groups=switched)
        except LibraryError as error:
            reason = str(error).replace(str(copy), path.name)
            raise ValueError(f"the file is damaged ({reason}). Save the mesh again.") from None


def _normalised(data: bytes) -> tuple[bytes, int]:
    """Return the file's bytes in the form that gmsh would write, and its major version.

    gmsh runs whatever does not begin with a mesh header as a script, so that is refused here.
    """
    data = _PREAMBLE.sub(b"", without_bom(data), count=1)
    header = _HEADER.match(data)
    if header is None:
        raise ValueError(
            "it does not begin with $MeshFormat, so it is not a gmsh mesh of version 2 or later. "
            "Convert it with gmsh, or name it .geo if it is a gmsh script."
        )
    if b"$EndElements" not in data:
        raise ValueError("the file is cut short, or holds no elements. Save the mesh again.")
    if header["binary"] == b"0":
        data = with_unix_newlines(data) + b"\n"
    for section, total in _TOTAL.findall(data):
        if int(total) > len(data):
            raise ValueError(
                f"the file is damaged: it declares {int(total):,} {section.decode().lower()}, but "
                f"has only {len(data):,} bytes. Save the mesh again."
            )
    data = _NAMES.sub(lambda names: b"\n".join(map(name_in_utf8, names[0].split(b"\n"))), data, 1)
    return data, int(header["major"])
