"""Scripts with thin features, in either gmsh kernel, each with its exact area."""

import numpy as np


class Drawing:
    """Loops and surfaces of a ``.geo``. Points are complex numbers."""

    def __init__(self, kernel, size=0.5):
        self.lines, self.size, self.count, self.known = [f'SetFactory("{kernel}");'], size, 0, {}

    def add(self, kind, items):
        self.count += 1
        self.lines.append(f"{kind}({self.count}) = {{{', '.join(map(str, items))}}};")
        return self.count

    def point(self, z):
        if (key := np.round(complex(z), 13)) not in self.known:
            self.known[key] = self.add("Point", [float(z.real), float(z.imag), 0, self.size])
        return self.known[key]

    def arcs(self, center, radius, turn=0.0, aspect=1):
        shape = np.array([1, 1j / aspect, -1, -1j / aspect]) * np.exp(1j * turn)
        p, middle = [self.point(z) for z in center + radius * shape], self.point(center)
        if aspect == 1:
            return [self.add("Circle", [p[n - 1], middle, p[n]]) for n in range(4)]
        return [self.add("Ellipse", [p[n - 1], middle, p[2 * (n // 2)], p[n]]) for n in range(4)]

    def loop(self, curves):
        self.count += 10  # OpenCASCADE numbers loops of its own.
        return self.add("Curve Loop", curves)

    def circle(self, *args, **kwargs):
        return self.loop(self.arcs(*args, **kwargs))

    def polygon(self, corners):
        p = [self.point(z) for z in corners]
        return self.loop([self.add("Line", [p[n - 1], p[n]]) for n in range(len(p))])

    def spline(self, knots):
        p = [self.point(z) for z in knots]
        return self.loop([self.add("Spline", [*p, p[0]])])

    def script(self, *surfaces):
        for loops in surfaces:
            self.add("Plane Surface", loops)
        return "\n".join([*self.lines, ""])


def gap(g, d):
    holes = [g.circle(side * (0.5 + d / 2), 0.5, turn=side * 0.3 + 0.1) for side in (1, -1)]
    return g.script([g.circle(0, 1.5), *holes]), 1.75 * np.pi


def gap_at_a_wall(g, d):
    box = g.polygon([-1 - 0j, 1 + 0j, 1 + 2j, -1 + 2j])
    return g.script([box, g.circle(0.13 + (0.5 + d) * 1j, 0.5, turn=0.2)]), 4 - np.pi / 4


def coating(g, d):
    core, coat, rim = g.circle(0, 0.5), g.circle(0, 0.5 + d / 2, turn=0.3), g.circle(0, 1)
    return g.script([core], [coat, core], [rim, coat]), np.pi


def eccentric_coating(g, d):
    core, coat, rim = g.circle((0.05 - d) * np.exp(1j), 0.45), g.circle(0, 0.5), g.circle(0, 1)
    return g.script([core], [coat, core], [rim, coat]), np.pi


def thin_ellipse(g, d):
    return g.script([g.circle(0, 1.5), g.circle(0, 1, 0.4, 1 / d)]), (2.25 - d) * np.pi


def filled_ellipse(g, d):
    ellipse = g.circle(0, 1, 0.4, 1 / d)
    return g.script([ellipse], [g.circle(0, 1.5), ellipse]), 2.25 * np.pi


def wire(g, d):
    return g.script([g.circle(0, 1), g.circle(0.3, d)]), (1 - d**2) * np.pi


def wire_behind_a_chord(g, d):
    hole = g.circle((1 - 3 * d) * np.exp(0.2j), d)
    return g.script([g.circle(0, 1), hole]), (1 - d**2) * np.pi


def coated_spline(g, d):
    angles = 2 * np.pi * np.arange(7) / 7
    knots = (0.6 + 0.15 * np.cos(3 * angles)) * np.exp(1j * angles)
    core, coat = g.spline(knots), g.spline((1 + d) * knots)
    return g.script([core], [coat, core], [g.circle(0, 1.5), coat]), 2.25 * np.pi


def touching(g, radius):
    left, right = g.circle(-0.5, 0.5), g.circle(radius, radius)
    return g.script([left], [right], [g.circle(0, 1.5), left, right]), 2.25 * np.pi


def crescent(g, radius):
    inner, outer = g.circle(1 - radius, radius), g.circle(0, 1)
    return g.script([inner], [outer, inner]), np.pi
