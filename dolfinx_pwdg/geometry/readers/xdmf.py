"""This module reads XDMF meshes with tags, as DOLFINx and meshio write them."""

import math
import os
import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from dolfinx_pwdg.geometry.readers.elements import Block, Elements
from dolfinx_pwdg.geometry.readers.limits import Limits
from dolfinx_pwdg.geometry.readers.session import LibraryError, private
from dolfinx_pwdg.tools.arrays import Array, groups

# This table gives the numbers of corners and of nodes of each type of element.
_TYPES = {
    "polyvertex": (1, 1),
    "polyline": (2, 2),
    "edge_3": (2, 3),
    "edge_4": (2, 4),
    "triangle": (3, 3),
    "triangle_6": (3, 6),
    "tri_6": (3, 6),
    "triangle_10": (3, 10),
    "quadrilateral": (4, 4),
    "quadrilateral_8": (4, 8),
    "quadrilateral_9": (4, 9),
    "quadrilateral_16": (4, 16),
    "quad_8": (4, 8),
    "quad_9": (4, 9),
}
# This table gives the corners and nodes for each type code of a mixed topology.
_CODES = {1: (1, 1), 2: (2, 2), 4: (3, 3), 5: (4, 4)}
_CODES |= {34: (2, 3), 35: (4, 9), 36: (3, 6), 37: (4, 8)}
# This table gives the degree of a curved element from its corners and nodes.
_ORDERS = {(2, 3): 2, (2, 4): 3, (3, 6): 2, (3, 10): 3, (4, 8): 2, (4, 9): 2, (4, 16): 3}
# The last two sides of a cubic quadrilateral run the other way in gmsh.
_CUBIC_QUADRILATERAL = [0, 1, 2, 3, 4, 5, 6, 7, 9, 8, 11, 10]
# An array may hold this many numbers per cell allowed: a cubic quadrilateral has 16 nodes in 3D.
_NUMBERS_PER_CELL = 48
# This table gives NumPy's letter and the default bytes of each type of number in a binary file.
_NUMBERS = {"float": "f4", "int": "i4", "uint": "u4", "short": "i2", "ushort": "u2"}
_NUMBERS |= {"char": "i1", "uchar": "u1"}
_AGAIN = "Write the mesh again."


class _Grid(NamedTuple):
    """The contents of one ``Grid`` node.

    Attributes:
        runs: The corner count and the rows of nodes of each run of elements of one type.
        candidates: The attributes that could be tags, by name, with one integer per element.
    """

    runs: list[tuple[int, Array]]
    candidates: dict[str, Array]

    @property
    def has_cells(self) -> bool:
        """Whether the grid holds triangles or quadrilaterals, and not only lines."""
        return any(corners > 2 for corners, _ in self.runs)


def read_xdmf(path: Path, limits: Limits, cell_tags: str | None = None) -> Elements:
    """Read the one mesh of an XDMF file; ``cell_tags`` names the attribute of its cell tags."""
    if not isinstance(cell_tags, str | None):
        raise ValueError(f"cell_tags must be the name of an attribute, not {cell_tags!r}.")
    points, grids = _contents(path, limits, cell_tags)
    offered = [name for grid in grids if grid.has_cells for name in grid.candidates]
    if cell_tags is not None and cell_tags not in offered:
        raise ValueError(
            f"it has no cell attribute {cell_tags!r} of whole numbers. Those that it has are "
            f"{offered}."
        )
    chosen = [_choice(grid, cell_tags, insist=grid.has_cells) for grid in grids]
    elements, used = _elements(points, grids, chosen)
    if cell_tags is None and len(offered) > 1:
        warnings.warn(
            f"The cells of {path.name} have the attributes {offered}, of which "
            f"{[name for name in used if name in offered]} gave the tags. Choose with cell_tags=.",
            stacklevel=1,
        )
    return elements


def read_xdmf_facets(path: Path, limits: Limits, preferred: str | None) -> Elements:
    """Read the lines of an XDMF file, tagged by the attribute ``preferred`` if they have it."""
    points, grids = _contents(path, limits, preferred)
    grids = [grid for grid in grids if any(corners == 2 for corners, _ in grid.runs)]
    chosen = [_choice(grid, preferred, insist=False) for grid in grids]
    return _elements(points, grids, chosen)[0]


def _choice(grid: _Grid, name: str | None, *, insist: bool) -> str | None:
    """Return the attribute that gives a grid's tags: the one called ``name``, or else its first.

    With ``insist``, a grid that lacks the named attribute gets no tags, and the result is None.
    """
    if name in grid.candidates:
        return name
    first = next(iter(grid.candidates), None)
    if insist:
        return first if name is None else None
    if len(grid.candidates) > 1:
        warnings.warn(
            f"The facets have the attributes {list(grid.candidates)}, of which {first!r} gave the "
            "tags. To use another, write it alone, or give it the name that cell_tags= has.",
            stacklevel=1,
        )
    return first


def _elements(
    points: Array, grids: list[_Grid], chosen: list[str | None]
) -> tuple[Elements, list[str | None]]:
    """Return the grids' elements, tagged by the chosen attributes, and the attributes used."""
    elements, used = Elements(points, [], {}), []
    for grid, name in zip(grids, chosen, strict=True):
        new = list(_blocks(grid.runs, None if name is None else grid.candidates[name]))
        numbers = {(block.dim, number): "" for block in new for number in block.groups}
        if repeated := sorted(number for _, number in numbers.keys() & elements.names.keys()):
            warnings.warn(
                f"The tags {name!r} were left out, since earlier tags use the numbers {repeated} "
                "too. To use them, name them in cell_tags= or read them with dolfinx.io.XDMFFile.",
                stacklevel=1,
            )
        else:
            elements.blocks += new
            elements.names |= numbers
            used.append(name)
    return elements, used


def _contents(path: Path, limits: Limits, wanted: str | None) -> tuple[Array, list[_Grid]]:
    """Return the points ``(n, 3)`` and the grids of a file."""
    try:
        root = ElementTree.parse(path).getroot()
    except (ElementTree.ParseError, LookupError) as error:
        raise ValueError(f"the file is damaged ({error}). {_AGAIN}") from None
    # Beside a mesh, a collection of grids holds the steps of a function and is of no use here.
    nodes = root.findall("Domain/Grid[Topology]") or root.findall("Domain//Grid[Topology]")
    geometries = list({_referent(root, g) for node in nodes for g in node.findall("Geometry")})
    if len(geometries) != 1:
        raise ValueError(
            f"it must hold one mesh, but holds {len(geometries)}. Read the one you need with "
            "dolfinx.io.XDMFFile, and wrap it in a Domain."
        )
    with _Arrays(root, path.parent, limits) as arrays:
        points = _points(geometries[0], arrays)
        return points, [_grid(node, arrays, len(points), wanted) for node in nodes]


def _setting(element: Element, *names: str, default: str = "") -> str:
    """Return the lower-case value of the first of the XML attributes ``names`` that is present."""
    return next((element.attrib[n] for n in names if n in element.attrib), default).strip().lower()


def _referent(root: Element, element: Element) -> Element:
    """Follow an element's chain of ``Reference`` XPaths, and return the element at its end."""
    seen = set()
    while (path := element.get("Reference")) is not None:
        seen.add(element)
        path = ((element.text or "") if path.upper() == "XML" else path).strip()
        try:
            found = root.find("." + path.removeprefix(f"/{root.tag}"))
        except (SyntaxError, LookupError, TypeError):
            found = None
        if found is None or found in seen:
            raise ValueError(f"its reference {path!r} leads to no data. {_AGAIN}")
        element = found
    return element


def _points(geometry: Element, arrays: "_Arrays") -> Array:
    """Return the points ``(n, 3)``, whose coordinates are interlaced or have a data item each."""
    kind = _setting(geometry, "GeometryType", "Type", default="xyz")
    if kind in ("xy", "xyz"):
        points = _rows(arrays.of(geometry), len(kind))
    elif kind in ("x_y", "x_y_z"):
        columns = [arrays.of(geometry, axis) for axis in range(len(kind.split("_")))]
        if len(set(map(len, columns))) > 1:
            raise ValueError(f"its coordinates differ in their number. {_AGAIN}")
        points = np.stack(columns, axis=1)
    else:
        raise ValueError(
            f"its Geometry has the type {kind.upper()}. Write it as XY, XYZ, X_Y or X_Y_Z."
        )
    return np.pad(points, [(0, 0), (0, 3 - points.shape[1])])


class _Arrays(ExitStack):
    """A reader of the data items of a file, which starts h5py when an item first needs it."""

    def __init__(self, root: Element, folder: Path, limits: Limits) -> None:
        super().__init__()
        self.root, self.folder, self.limits = root, folder.absolute(), limits
        self._most = _NUMBERS_PER_CELL * limits.max_cells
        self._h5py: Any = None

    def of(self, parent: Element, index: int = 0) -> Array:
        """Return the numbers of the data item ``index`` of an XML element, as a flat array."""
        items = parent.findall("DataItem")
        item = _referent(self.root, items[index]) if index < len(items) else None
        storage = "" if item is None else _setting(item, "Format", default="xml")
        if item is None or storage not in ("xml", "hdf", "hdf5", "h5", "binary"):
            raise ValueError(f"its {parent.tag} has no data as HDF5, XML or binary. {_AGAIN}")
        if item.find("DataItem") is not None:
            raise ValueError(
                f"its {parent.tag} is a slice or a function of other data. Write it as one array."
            )
        shape, text = item.get("Dimensions", "").split(), (item.text or "").strip()
        size = math.prod(map(int, shape)) if all(map(str.isdecimal, shape)) else -1
        if size > self._most:
            raise ValueError(
                f"its {parent.tag} declares {size:,} numbers, too many for "
                f"max_cells={self.limits.max_cells:,}. If that is right, pass a larger max_cells."
            )
        values: Array | None
        if storage == "xml":
            values = np.array(text.split(), dtype=float)
        elif storage == "binary":
            values = self._binary(item, text, size)
        else:
            values = self._dataset(text, size)
        if values is None or values.size != size:
            raise ValueError(f"its {parent.tag} has not the size that it states. {_AGAIN}")
        return values

    def _beside(self, file: str) -> Path:
        if not os.path.isfile(path := self.folder / file):
            raise FileNotFoundError(f"{path}, which holds the XDMF file's data, does not exist.")
        return path

    def _binary(self, item: Element, file: str, size: int) -> Array | None:
        """Read ``size`` numbers from a raw binary file, or return None if it is too short."""
        code = _NUMBERS.get(_setting(item, "NumberType", "DataType", default="float"), "")
        letter, width = code[:1], _setting(item, "Precision", default=code[1:])
        seek = _setting(item, "Seek", default="0")
        widths = {"f": ("4", "8"), "": ()}.get(letter, ("1", "2", "4", "8"))
        raw = _setting(item, "Compression", default="raw") == "raw"
        if width not in widths or not seek.isdecimal() or not raw:
            raise ValueError(f"its file {file} is compressed or of an unknown type. Write HDF5.")
        path = self._beside(file)
        if size < 0 or int(seek) + size * int(width) > path.stat().st_size:
            return None
        order = {"big": ">", "little": "<"}.get(_setting(item, "Endian"), "=")
        return np.fromfile(path, order + letter + width, size, offset=int(seek)).astype(float)

    def _dataset(self, address: str, size: int) -> Array | None:
        """Read the HDF5 dataset at ``file:name``; return None unless it has ``size`` numbers."""
        file, _, name = address.rpartition(":")
        path = self._beside(file)
        if self._h5py is None:
            # The worker holds three copies of the data: as stored, as floats, and pickled.
            self._h5py = self.enter_context(private("h5py", self.limits, 3 * 8 * self._most))
        try:
            return self._h5py.read_numbers(str(path), name, size)
        except LibraryError as error:
            raise ValueError(
                f"its data {name} cannot be read from {path}, which is damaged, still open for "
                f"writing, or belongs to another mesh ({error}). {_AGAIN}"
            ) from None


def _grid(node: Element, arrays: _Arrays, points: int, wanted: str | None) -> _Grid:
    """Read the elements of a ``Grid`` node, and those of its attributes that could be tags.

    ``points`` is the number of nodes in the file. gmsh's entity numbers count as tags only if
    they are ``wanted`` by name, and its physical groups come first.
    """
    topology = _referent(arrays.root, node.findall("Topology")[0])
    if not _whole(data := arrays.of(topology)):
        raise ValueError(f"its Topology holds numbers that are no nodes. {_AGAIN}")
    runs = [
        (corners, _renumbered(topology, nodes))
        for corners, nodes in _runs(topology, data.astype(np.int64))
        if len(nodes)
    ]
    arrays.limits.require_cells(sum(len(nodes) for corners, nodes in runs if corners > 2))
    if any(nodes.min() < 0 or nodes.max() >= points for _, nodes in runs):
        raise ValueError(f"its cells use nodes that it does not hold. {_AGAIN}")

    candidates = {}
    attributes = [_referent(arrays.root, attribute) for attribute in node.findall("Attribute")]
    attributes = [a for a in attributes if _setting(a, "Center") == "cell"]
    for attribute in sorted(attributes, key=lambda a: a.get("Name") != "gmsh:physical"):
        name = attribute.get("Name", "")
        scalar = _setting(attribute, "AttributeType", "Type", default="scalar") == "scalar"
        if scalar and (name != "gmsh:geometrical" or name == wanted):
            values = arrays.of(attribute)
            if _whole(values) and len(values) != sum(len(nodes) for _, nodes in runs):
                raise ValueError(f"its attribute {name!r} has not one tag for each cell. {_AGAIN}")
            if _whole(values):
                candidates[name] = values
    return _Grid(runs, candidates)


def _renumbered(topology: Element, nodes: Array) -> Array:
    """Return the nodes of some elements, counted from 0 and in XDMF's usual order."""
    first = _setting(topology, "BaseOffset", "Offset", default="0")
    if not first.removeprefix("-").isdecimal() or abs(int(first)) >= 2**31:
        raise ValueError(f"its Topology has the BaseOffset {first!r}, which is no node. {_AGAIN}")
    if order := _setting(topology, "Order").split():
        if sorted(order) != sorted(map(str, range(nodes.shape[1]))):
            raise ValueError(f"its Topology's Order does not list each node of a cell. {_AGAIN}")
        nodes = nodes[:, list(map(int, order))]
    return nodes - int(first)


def _whole(values: Array) -> bool:
    """Return whether all values are integers of 32 bits, as DOLFINx's tags are."""
    return bool(np.all((values == np.round(values)) & (values >= -(2**31)) & (values < 2**31)))


def _rows(values: Array, width: int) -> Array:
    """Reshape a flat array into rows of this width, which must divide its length."""
    if len(values) % width:
        raise ValueError(f"an array of {len(values)} numbers should have rows of {width}. {_AGAIN}")
    return values.reshape(-1, width)


def _blocks(runs: list[tuple[int, Array]], tags: Array | None) -> Iterator[Block]:
    """Yield the lines and the cells of a grid, in blocks of one type and one tag."""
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


def _runs(topology: Element, data: Array) -> Iterator[tuple[int, Array]]:
    """Yield the corner count and the rows of nodes of each run of elements of one type."""
    kind = topology.get("TopologyType", topology.get("Type", "")).strip()
    unsupported = "it has elements of type {}; only lines, triangles and quadrilaterals are read."
    if kind.lower() in _TYPES:
        corners, count = _TYPES[kind.lower()]
        stated = topology.get("NodesPerElement", str(count)).strip()
        if not stated.isdecimal() or (
            int(stated) != count and (corners, int(stated)) not in _ORDERS
        ):
            raise ValueError(unsupported.format(f"{kind} with {stated} nodes"))
        yield corners, _rows(data, int(stated))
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
        yield corners, _rows(data[:end], width)[:, -count:]
        data = data[end:]
