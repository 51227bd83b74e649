"""A scene as a user of dolfinx_pwdg would give it: a .geo script, and the problem on its mesh."""

from itertools import count

import numpy as np
from scipy.stats import binom

import dolfinx_pwdg as pw

from peers.scenes import Ellipse, Polygon

# gmsh takes no formula for a curve. These Bézier arcs follow the kite to 1e-12.
ARCS, DEGREE = 4, 14


def arcs_of(body):
    """The control points of each side of a polygon, or each Bézier arc, but for its last."""
    if isinstance(body, Polygon):
        return [[corner] for corner in body.corners]
    s = (1 - np.cos(np.linspace(0, np.pi, DEGREE + 1))) / 2
    bernstein = binom.pmf(np.arange(DEGREE + 1), DEGREE, s[:, None])
    return [
        np.linalg.solve(bernstein, body.curve(2 * np.pi * (arc + s) / ARCS))[:-1]
        for arc in range(ARCS)
    ]


def boundary_of(body, tags):
    """The statements that draw a body, and the tags of its curves."""
    if isinstance(body, Ellipse):
        tag, center = next(tags), f"{body.center.real}, {body.center.imag}, 0"
        if body.a == body.b:
            return [f"Circle({tag}) = {{{center}, {body.a}}};"], [tag]
        return [
            f"Ellipse({tag}) = {{{center}, {body.a}, {body.b}}};",
            f"Rotate {{{{0, 0, 1}}, {{{center}}}, {body.angle}}} {{ Curve{{{tag}}}; }}",
        ], [tag]
    arcs = [{next(tags): z for z in arc} for arc in arcs_of(body)]
    lines = [f"Point({t}) = {{{z.real}, {z.imag}, 0}};" for arc in arcs for t, z in arc.items()]
    for arc, following in zip(arcs, arcs[1:] + arcs[:1], strict=True):
        kind = "Line" if len(arc) == 1 else "Bezier"
        lines.append(f"{kind}({min(arc)}) = {listed([*arc, min(following)])};")
    return lines, [min(arc) for arc in arcs]


def listed(tags):
    return "{" + ", ".join(map(str, tags)) + "}"


def script_of(scene):
    """With the same coarse mesh size at every wavenumber."""
    lines, tags, walls, loops = ['SetFactory("OpenCASCADE");'], count(1), [], []
    for body in (*scene.bodies, Ellipse(0j, scene.radius, scene.radius)):
        statements, curves = boundary_of(body, tags)
        walls += curves
        # OpenCASCADE numbers loops of its own after the highest, so all are drawn before a surface.
        loops.append(len(loops) + 1)
        lines += [*statements, f"Curve Loop({loops[-1]}) = {listed(curves)};"]
    outer, air = walls.pop(), loops.pop()
    lines += [
        f"Plane Surface({air}) = {listed([air, *loops])};",
        f'Physical Surface("air") = {{{air}}};',
        f'Physical Curve("outer") = {{{outer}}};',
    ]
    if scene.kind == "penetrable":
        lines += [f"Plane Surface({loop}) = {{{loop}}};" for loop in loops]
        lines.append(f'Physical Surface("body") = {listed(loops)};')
    else:
        lines.append(f'Physical Curve("wall") = {listed(walls)};')
    return "\n".join([*lines, f"MeshSize{{:}} = {scene.radius / 2};\n"])


def problem_of(scene, domain):
    k, boundary = scene.wavenumber, {"outer": pw.DtN()}
    if scene.kind == "penetrable":
        k = {"air": k, "body": scene.index * k}
    else:
        boundary["wall"] = pw.Dirichlet() if scene.kind == "soft" else pw.Neumann()
    return pw.Helmholtz(domain, k, boundary, source=pw.PlaneWave(0.0), convention="-iwt")
