"""XDMF files with tags, as DOLFINx and meshio write them."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from dolfinx_pwdg.arrays import Array, groups
from dolfinx_pwdg.geometry.readers.elements import Block, Elements
from dolfinx_pwdg.geometry.readers.hdf5 import read_dataset

# Corners and nodes of each type of element, and the codes of those in a mixed topology.
_TYPES = {
    "polyvertex": (1, 1),
    "polyline": (2, 2),
    "edge_3": (2, 3),
    "edge_4": (2, 4),
    "triangle": (3, 3),
    "triangle_6": (3, 6),
    "triangle_10": (3, 10),
    "quadrilateral": (4, 4),
    "quadrilateral_8": (4, 8),
    "quadrilateral_9": (4, 9),
    "quadrilateral_16": (4, 16),
}
_CODES = {1: (1, 1), 2: (2, 2), 4: (3, 3), 5: (4, 4)}
_CODES |= {34: (2, 3), 35: (4, 9), 36: (3, 6), 37: (4, 8)}
_ORDERS = {(2, 3): 2, (2, 4): 3, (3, 6): 2, (3, 10): 3, (4, 8): 2, (4, 9): 2, (4, 16): 3}
# The last two sides of a cubic quadrilateral run the other way in gmsh.
_CUBIC_QUADRILATERAL = [0, 1, 2, 3, 4, 5, 6, 7, 9, 8, 11, 10]


def read_xdmf(path: Path) -> Elements:
    """The one mesh of an XDMF file, with the cell and facet tags that the file holds."""
    try:
        grids = ElementTree.parse(path).findall("Domain/Grid[Topology]")
    except ElementTree.ParseError as error:
        raise ValueError(f"the file is damaged ({error}). Write the mesh again.") from None
    geometries = [item for grid in grids for item in grid.findall("Geometry")]
    if len(geometries) != 1:
        raise ValueError(
            f"it must hold one mesh, but holds {len(geometries)}. Read the one you need with "
            "dolfinx.io.XDMFFile, and wrap it in a Domain."
        )
    width = 2 if geometries[0].get("GeometryType", "XYZ").upper() == "XY" else 3
    points = np.pad(_data(geometries[0], path).reshape(-1, width), [(0, 0), (0, 3 - width)])

    blocks: list[Block] = []
    names: dict[tuple[int, int], str] = {}
    for grid in grids:
        new = list(_blocks(grid, path))
        numbers = {(block.dim, number): "" for block in new for number in block.groups}
        if repeated := sorted(number for _, number in numbers.keys() & names.keys()):
            warnings.warn(
                f"The tags {grid.get('Name')!r} were left out, since earlier tags use the numbers "
                f"{repeated} too. To use them, read them with dolfinx.io.XDMFFile.",
                stacklevel=1,
            )
        else:
            blocks += new
            names |= numbers
    if any(block.nodes.min() < 0 or block.nodes.max() >= len(points) for block in blocks):
        raise ValueError("its cells use nodes that it does not hold. Write the mesh again.")
    return Elements(points, blocks, names)


def _data(parent: Element, path: Path) -> Array:
    """The numbers of an element's data item, in one row."""
    item = parent.find("DataItem")
    if item is None or item.get("Format", "XML") not in ("XML", "HDF"):
        raise ValueError(f"its {parent.tag} has no data in HDF5 or XML form, the two we can read.")
    text = (item.text or "").strip()
    if item.get("Format") == "HDF":
        file, _, name = text.rpartition(":")
        values = read_dataset(path.parent / file, name).ravel()
    else:
        values = np.array(text.split(), dtype=float)
    if values.size != np.prod(np.array(item.get("Dimensions", "").split(), dtype=int)):
        raise ValueError(f"its {parent.tag} has not the size that it states. Write the mesh again.")
    return values


def _blocks(grid: Element, path: Path) -> Iterator[Block]:
    """The lines and cells of a grid, by type and tag."""
    runs = list(_runs(grid.findall("Topology")[0], path))
    tags = _tags(grid, path)
    if tags is not None and len(tags) != sum(len(nodes) for _, nodes in runs):
        raise ValueError(f"the grid {grid.get('Name')!r} has not one tag for each of its cells.")
    start = 0
    for corners, nodes in runs:
        order = _ORDERS.get((corners, nodes.shape[1]), 1)
        if nodes.shape[1] == 16:
            nodes = nodes[:, _CUBIC_QUADRILATERAL]
        own = np.zeros(len(nodes)) if tags is None else tags[start : start + len(nodes)]
        start += len(nodes)
        for rows in groups(own) if corners > 1 else ():
            numbers = frozenset(() if tags is None else [int(own[rows[0]])])
            yield Block(nodes[rows], corners, order, numbers)


def _runs(topology: Element, path: Path) -> Iterator[tuple[int, Array]]:
    """The corner count and the nodes of each run of elements of one type."""
    kind = topology.get("TopologyType", topology.get("Type", ""))
    unsupported = "it has elements of type {}; only lines, triangles and quadrilaterals are read."
    data = _data(topology, path).astype(np.int64)
    if kind.lower() in _TYPES:
        corners, count = _TYPES[kind.lower()]
        yield corners, data.reshape(-1, int(topology.get("NodesPerElement", count)))
        return
    if kind.lower() != "mixed":
        raise ValueError(unsupported.format(kind))
    while len(data):
        code = int(data[0])
        if code not in _CODES:
            raise ValueError(unsupported.format(code))
        corners, count = _CODES[code]
        width = count + (2 if code <= 2 else 1)  # Points and lines also state their node count.
        others = np.flatnonzero(data[::width] != code)
        end = width * others[0] if len(others) else len(data)
        yield corners, data[:end].reshape(-1, width)[:, -count:]
        data = data[end:]


def _tags(grid: Element, path: Path) -> Array | None:
    """The first cell attribute that holds whole numbers, or gmsh's physical one."""
    attributes = grid.findall("Attribute[@Center='Cell']")
    for attribute in sorted(attributes, key=lambda a: a.get("Name") != "gmsh:physical"):
        scalar = attribute.get("AttributeType", "Scalar") == "Scalar"
        if scalar and attribute.get("Name") != "gmsh:geometrical":
            values = _data(attribute, path)
            if np.all(values == np.round(values)):
                return values
    return None
