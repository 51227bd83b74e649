"""Two ways to a domain on one rank: a gmsh script, and a DOLFINx mesh."""

import tempfile
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np
from mpi4py import MPI

import basix.ufl
import ufl
from dolfinx import mesh

import dolfinx_pwdg as pw

# In smaller units a script is drawn at size 1 and scaled, since gmsh has absolute tolerances.
LEAST_DRAWN_UNIT = 1e-2


class Script:
    """A ``.geo`` script. Each closed curve is a loop, whose number is also its facet tag."""

    def __init__(self, size):
        self.size, self.points, self.lines = size, [], []
        self.curves, self.loops, self.corners = 0, {}, {}

    def _points(self, points, size=np.inf):
        first = len(self.points) + 1
        self.points += [(z, min(size, self.size)) for z in points]
        return list(range(first, len(self.points) + 1))

    def _curves(self, kind, pieces):
        numbers = [self.curves + 1 + n for n in range(len(pieces))]
        self.curves += len(pieces)
        self.lines += [f"{kind}({n}) = {_list(p)};" for n, p in zip(numbers, pieces, strict=False)]
        return numbers

    def _loop(self, kind, pieces):
        return self.loop(self._curves(kind, pieces))

    def _corner(self, z):
        if z not in self.corners:
            [self.corners[z]] = self._points([z])
        return self.corners[z]

    def path(self, corners, center=None):
        """Lines, or arcs about a centre, whose corners other paths may share."""
        middle = [] if center is None else self._points([center])
        pieces = [(a, *middle, b) for a, b in pairwise(map(self._corner, corners))]
        return self._curves("Circle" if middle else "Line", pieces)

    def tag(self, curves):
        self.lines.append(f"Physical Curve({100 + curves[0]}) = {_list(curves)};")
        return 100 + curves[0]

    def loop(self, numbers):
        loop = len(self.loops) + 1
        self.loops[loop] = numbers
        self.lines.append(f"Curve Loop({loop}) = {_list(numbers)};")
        return loop

    def circle(self, center, radius, size=np.inf):
        middle, *ends = self._points(center + radius * np.array([0, 1, 1j, -1, -1j]), size)
        return self._loop("Circle", [(ends[n - 1], middle, ends[n]) for n in range(4)])

    def ellipse(self, center, major, aspect):
        shape = np.array([0, 1, 1j / aspect, -1, -1j / aspect])
        middle, *ends = self._points(center + major * shape, abs(major))
        return self._loop("Ellipse", [(ends[n - 1], middle, ends[0], ends[n]) for n in range(4)])

    def polygon(self, vertices):
        ends = self._points(vertices)
        return self._loop("Line", [(ends[n - 1], ends[n]) for n in range(len(ends))])

    def spline(self, knots):
        through = self._points(knots, 2 * np.abs(np.diff(knots)).mean())
        return self._loop("Spline", [[*through, through[0]]])

    def surface(self, tag, loops):
        self.lines.append(f"Plane Surface({tag}) = {_list(loops)};")
        self.lines.append(f"Physical Surface({tag}) = {{{tag}}};")

    def wall(self, loop):
        """Tag a whole loop."""
        self.lines.append(f"Physical Curve({loop}) = {_list(self.loops[loop])};")
        return loop

    def walls(self, loop):
        """Tag each curve of a loop apart."""
        return [self.tag([curve]) for curve in self.loops[loop]]

    def domain(self, frame):
        lines = []
        if frame.unit < LEAST_DRAWN_UNIT:
            lines.append(f"Mesh.ScalingFactor = {frame.unit:.17g};")
            frame = replace(frame, unit=1.0)
        for n, (z, size) in enumerate(self.points, 1):
            x, y = frame.place(z)
            lines.append(f"Point({n}) = {{{x:.17g}, {y:.17g}, 0, {size * frame.unit:.17g}}};")
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "case.geo"
            path.write_text("\n".join([*lines, *self.lines, ""]))
            return pw.read_mesh(path, MPI.COMM_SELF)


def _list(numbers):
    return "{" + ", ".join(map(str, numbers)) + "}"


@dataclass
class Cells:
    """Complex points, cells with their tags, and ``{(vertex, vertex): facet tag}``."""

    points: list
    cells: list
    tags: list
    edges: dict

    def refined(self):
        """Each triangle cut in four."""
        points, middles = list(self.points), {}

        def middle(a, b):
            if (key := frozenset((a, b))) not in middles:
                middles[key] = len(points)
                points.append((points[a] + points[b]) / 2)
            return middles[key]

        cells = []
        for a, b, c in self.cells:
            ab, bc, ca = middle(a, b), middle(b, c), middle(c, a)
            cells += [(a, ab, ca), (ab, b, bc), (ca, bc, c), (ab, bc, ca)]
        edges = {(end, middle(*edge)): tag for edge, tag in self.edges.items() for end in edge}
        return Cells(points, cells, list(np.repeat(self.tags, 4)), edges)

    def domain(self, frame):
        shape = "triangle" if len(self.cells[0]) == 3 else "quadrilateral"
        element = ufl.Mesh(basix.ufl.element("Lagrange", shape, 1, shape=(2,)))
        x = np.ascontiguousarray(frame.place(np.array(self.points)).T)
        made = mesh.create_mesh(MPI.COMM_SELF, np.array(self.cells, np.int64), e=element, x=x)
        made.topology.create_connectivity(1, 2)
        facets = mesh.exterior_facet_indices(made.topology)
        ends = made.geometry.input_global_indices[mesh.entities_to_geometry(made, 1, facets)]
        tag_of = {frozenset(edge): tag for edge, tag in self.edges.items()}
        facet_tags = np.array([tag_of[frozenset(edge)] for edge in ends], dtype=np.int32)
        cell_tags = np.array(self.tags, dtype=np.int32)[made.topology.original_cell_index]
        return pw.Domain(
            made,
            mesh.meshtags(made, 2, np.arange(len(cell_tags), dtype=np.int32), cell_tags),
            mesh.meshtags(made, 1, facets, facet_tags),
        )


def grid(xs, ys, triangles, rows=None):
    """A rectangle whose row j has the cell tag ``rows[j]``, by default 1.

    The facet tags are 1 below, 2 above, and 10 + t and 20 + t left and right of cell tag t.
    """
    rows = rows or [1] * (len(ys) - 1)
    index = np.arange(len(xs) * len(ys)).reshape(len(ys), len(xs))
    cells, tags, edges = [], [], {}
    for j, tag in enumerate(rows):
        edges[index[j, 0], index[j + 1, 0]] = 10 + tag
        edges[index[j, -1], index[j + 1, -1]] = 20 + tag
        for i in range(len(xs) - 1):
            a, b, c, d = index[j : j + 2, i : i + 2].ravel()
            new = [(a, b, d), (a, d, c)] if triangles else [(a, b, c, d)]
            cells += new
            tags += [tag] * len(new)
    for i in range(len(xs) - 1):
        edges[index[0, i], index[0, i + 1]] = 1
        edges[index[-1, i], index[-1, i + 1]] = 2
    return Cells([x + 1j * y for y in ys for x in xs], cells, tags, edges)
