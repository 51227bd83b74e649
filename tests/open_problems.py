"""Geometries with open and periodic sides, and fields in them that are known in closed form."""

from itertools import pairwise

import numpy as np
from scipy import special

import dolfinx_pwdg as pw

from meshing import from_script

SIGN = {"+iwt": -1, "-iwt": 1}  # A wave that travels along x is exp(SIGN × iκx).


def complex_points(x):
    return x[0] + 1j * x[1]


def at(u, z):
    return u(np.array([np.real(z), np.imag(z)]))


def polygons(regions, tags=(), size=0.6, turn=0.0):
    """A mesh of ``{cell tag: corners}``, turned about the origin.

    Regions that touch list the same corners there. ``tags`` are pairs of a facet tag and a test of
    a side's middle before the turn; the first that fits names the side. An arc about the origin
    is a corner given as ``(end, "arc")``.
    """
    points, lines, groups, text = {}, {}, {}, ""
    for surface, (name, corners) in enumerate(regions.items(), 1):
        loop = []
        ends = [complex(c[0] if isinstance(c, tuple) else c) for c in corners]
        for a, b, corner in zip(np.roll(ends, 1), ends, corners, strict=True):
            for z in (a, b, 0j)[: 2 + isinstance(corner, tuple)]:
                if z not in points:
                    points[z], w = len(points) + 1, z * np.exp(1j * turn)
                    # Sizes that grow along x keep the meshes of opposite sides from matching.
                    own = size * (1 + 0.3 * np.tanh(z.real))
                    text += f"Point({len(points)}) = {{{w.real:.17g}, {w.imag:.17g}, 0, {own}}};\n"
            if (b, a) not in lines:
                lines[a, b], arc = len(lines) + 1, isinstance(corner, tuple)
                through = f"{points[a]}, {points[0j]}" if arc else points[a]
                text += (
                    f"{'Circle' if arc else 'Line'}({len(lines)}) = {{{through}, {points[b]}}};\n"
                )
                middle = (a + b) / abs(a + b) * abs(a) if arc else (a + b) / 2
                if tag := next((tag for tag, test in tags if test(middle)), None):
                    groups.setdefault(tag, []).append(len(lines))
            loop.append(lines.get((a, b)) or -lines[b, a])
        text += f"Curve Loop({surface}) = {{{str(loop)[1:-1]}}};\n"
        text += f"Plane Surface({surface}) = {{{surface}}};\n"
        text += f'Physical Surface("{name}") = {{{surface}}};\n'
    return from_script(
        text + "".join(f'Physical Curve("{t}") = {{{str(n)[1:-1]}}};\n' for t, n in groups.items())
    )


def on_x(tag, x):
    return tag, lambda z: np.isclose(z.real, x)


def on_y(tag, y):
    return tag, lambda z: np.isclose(z.imag, y)


def on_radius(tag, radius):
    return tag, lambda z: np.isclose(abs(z), radius)


def box(left, right, bottom, top):
    return [left + 1j * bottom, right + 1j * bottom, right + 1j * top, left + 1j * top]


def layers(heights, half_width=0.5, **options):
    """Boxes tagged "0", "1", … from the top, between falling heights."""
    regions = {
        str(j): box(-half_width, half_width, bottom, top)
        for j, (top, bottom) in enumerate(pairwise(heights))
    }
    sides = [on_x("left", -half_width), on_x("right", half_width)]
    return polygons(
        regions, [*sides, on_y("top", heights[0]), on_y("bottom", heights[-1])], **options
    )


def point_field(k, position, z, convention="+iwt"):
    hankel = special.hankel1 if convention == "-iwt" else special.hankel2
    return SIGN[convention] * 0.25j * hankel(0, k * np.abs(z - position))


def layered_wave(towards, heights, ks, densities, admittance=None):
    """A plane wave from above on layers with these interfaces, under exp(−iωt).

    With an ``admittance`` the last height is a wall; an infinite one is soft.
    """
    ks, densities, n = np.array(ks, dtype=complex), np.array(densities), len(ks)
    alpha = ks[0] * np.cos(towards)
    beta = np.sqrt(ks**2 - alpha**2)
    beta = np.where(beta.imag < -1e-12, -beta, beta)
    rates = 1j * np.stack([-beta, beta], axis=1)
    rows = np.zeros((2 * n, n, 2), dtype=complex)
    rows[0, 0, 0] = 1
    for j, y in enumerate(heights[: n - 1]):
        for layer, sign in ((j, 1), (j + 1, -1)):
            waves = sign * np.exp(rates[layer] * y)
            rows[2 * j + 1 : 2 * j + 3, layer] = waves, waves * rates[layer] / densities[layer]
    if admittance is None:
        rows[-1, -1, 1] = 1
    else:
        factors = 1 if np.isinf(admittance) else rates[-1] + 1j * ks[-1] * admittance
        rows[-1, -1] = factors * np.exp(rates[-1] * heights[-1])
    amplitudes = np.linalg.solve(rows.reshape(2 * n, -1), np.eye(2 * n)[0]).reshape(n, 2)

    def field(x):
        own = (x[1][:, None] < np.array(heights[: n - 1])).sum(axis=1)
        return np.exp(1j * alpha * x[0]) * (
            amplitudes[own] * np.exp(rates[own] * x[1][:, None])
        ).sum(1)

    return field


def duct():
    boundary = {"left": pw.DtN(), "right": pw.DtN(), ...: pw.Neumann()}
    problem = pw.Helmholtz(layers([1, 0]), 5, boundary, source=pw.Mode("left", 1))
    return (
        problem,
        lambda x: np.cos(np.pi * x[1]) * np.exp(-1j * np.sqrt(25 - np.pi**2) * (x[0] + 0.5)),
    )


def ground():
    domain = polygons({"air": [0, 1, (1j, "arc"), (-1, "arc")]}, [on_radius("sky", 1)])
    problem = pw.Helmholtz(
        domain, 4, {"sky": pw.DtN(), ...: pw.Neumann()}, source=pw.PlaneWave(-1.0)
    )
    return problem, lambda x: 2 * np.exp(-4j * np.cos(1) * x[0]) * np.cos(4 * np.sin(1) * x[1])


def substrate(boundary):
    options = {"density": {"0": 1, "1": 2}, "source": pw.PlaneWave(-1.0), "convention": "-iwt"}
    problem = pw.Helmholtz(layers([0.5, 0, -0.4]), {"0": 4, "1": 6}, boundary, **options)
    return problem, layered_wave(-1.0, [0], [4, 6], [1, 2])


# One small problem of each kind, with its exact field.
OPEN_PROBLEMS = {
    "duct": duct,
    "ground": ground,
    "grating": lambda: substrate({"left": pw.Periodic("right"), ...: pw.DtN()}),
    "layers": lambda: substrate(pw.PML()),
}
