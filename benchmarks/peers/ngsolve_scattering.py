"""Peer: NGSolve on a scene, with curved H1 elements and a radial PML. Runs in ``.venv-peers``."""

from protocol import scattering_main  # isort: split

import ngsolve as ng
import ngsolve_tools  # noqa: F401 (one thread, and a heap for high orders)
import numpy as np
from netgen import occ
from scenes import Polygon, scene_of

# A wave that crosses the layer and returns has decayed by exp(−2 × this).
DECAY = 9.0
# The ratio of successive cells towards a corner.
GRADING = 0.2


def face_of(body):
    if isinstance(body, Polygon):
        first, *others = body.corners
        pen = occ.WorkPlane().MoveTo(first.real, first.imag)
        for corner in others:
            pen.LineTo(corner.real, corner.imag)
        face = pen.Close().Face()
        face.vertices.hpref = 1
        return face
    center = (body.center.real, body.center.imag)
    if body.a == body.b:
        return occ.Circle(center, body.a).Face()
    axis = occ.gp_Dir2d(np.cos(body.angle), np.sin(body.angle))
    return occ.Ellipse(occ.gp_Ax2d(occ.gp_Pnt2d(*center), axis), body.a, body.b).Face()


def mesh_of(scene, size, thickness, levels, safety):
    air = occ.Circle((0, 0), scene.radius).Face()
    layer = occ.Circle((0, 0), scene.radius + thickness).Face() - air
    layer.name = "layer"
    bodies = [face_of(body) for body in scene.bodies]
    for body in bodies:
        body.name, body.edges.name, body.maxh = "body", "wall", size / scene.index
        air -= body
    shape = occ.Glue([air, layer, *(bodies if scene.kind == "penetrable" else [])])
    mesh = ng.Mesh(occ.OCCGeometry(shape, dim=2).GenerateMesh(maxh=size, curvaturesafety=safety))
    if levels:
        mesh.RefineHP(levels, GRADING)
    return mesh


def solve(scene, order, size, layers, levels, safety=1.2, decay=DECAY):
    """For the scattered field, with static condensation and sparse Cholesky.

    The PML is ``layers`` cells of this size thick. Corners get ``levels`` of hp-refinement, and a
    curved wall ``safety`` cells to its radius of curvature.
    """
    k, thickness = scene.wavenumber, layers * size
    mesh = mesh_of(scene, size, thickness, levels, safety)
    mesh.Curve(order)
    stretch = ng.pml.Radial(origin=(0, 0), rad=scene.radius, alpha=1j * decay / (k * thickness))
    mesh.SetPML(stretch, "layer")
    space = ng.H1(mesh, order=order, complex=True, dirichlet="wall" * (scene.kind == "soft"))
    u, v = space.TnT()
    penetrable, incident = scene.kind == "penetrable", ng.exp(1j * k * ng.x)
    squared = mesh.MaterialCF({"body": (k * scene.index) ** 2}, k**2) if penetrable else k**2
    a = ng.BilinearForm(space, symmetric=True, condense=True)
    a += (ng.grad(u) * ng.grad(v) - squared * u * v) * ng.dx
    a.Assemble()

    scattered, f = ng.GridFunction(space), ng.LinearForm(space)
    if penetrable:
        f += k**2 * (scene.index**2 - 1) * incident * v * ng.dx("body")
    elif scene.kind == "hard":
        # The normal of a body's edge points out of the body.
        f += 1j * k * ng.specialcf.normal(2)[0] * incident * v * ng.ds("wall")
    else:
        scattered.Set(-incident, definedon=mesh.Boundaries("wall"))
    load, x = f.Assemble().vec, scattered.vec
    if penetrable:
        load.data += a.harmonic_extension_trans * load
    inverse = a.mat.Inverse(space.FreeDofs(coupling=True), "sparsecholesky")
    x.data += inverse * (load - a.mat * x).Evaluate()
    x.data += a.harmonic_extension * x
    if penetrable:
        x.data += a.inner_solve * load

    def field(z):
        mesh.UnSetPML("layer")
        return scattered(mesh(z.real.copy(), z.imag.copy())).ravel() + np.exp(1j * k * z.real)

    return space.ndof, field


if __name__ == "__main__":
    scattering_main(solve, scene_of, [4, 0.4, 1, 0])
