"""Peer: NGSolve on the silencer of ``meshes/silencer.geo``. Runs in ``.venv-peers``.

The command line is ``[wavenumbers, setting, repeat]`` in JSON. One JSON line is printed.
"""

from protocol import timed  # isort: split

import json
import sys

import ngsolve as ng
import ngsolve_tools  # noqa: F401 (one thread, and a heap for high orders)
import numpy as np
from netgen import occ
from scenes import silencer_samples

# The ratio of successive cells towards a corner.
GRADING = 0.2


def mesh_of(size, levels, pipe):
    half = [(-pipe, 0.05), (0, 0.05), (0, 0.15), (0.6, 0.15), (0.6, 0.05), (0.6 + pipe, 0.05)]
    first, *others = [(x, -y) for x, y in half] + half[::-1]
    pen = occ.WorkPlane().MoveTo(*first)
    for corner in others:
        pen.LineTo(*corner)
    face = pen.Close().Face()
    face.edges.Min(occ.X).name, face.edges.Max(occ.X).name = "inlet", "outlet"
    for vertex in face.vertices:
        if abs(vertex.p.y) < 0.1 and -1e-9 < vertex.p.x < 0.6 + 1e-9:
            vertex.hpref = 1
    mesh = ng.Mesh(occ.OCCGeometry(face, dim=2).GenerateMesh(maxh=size))
    if levels:
        mesh.RefineHP(levels, GRADING)
    return mesh


def solve(wavenumbers, order, size, levels, pipe):
    """With one mesh, static condensation and sparse Cholesky.

    The pipes are so long that only the plane mode reaches their ends, where it meets its impedance.
    """
    mesh, k = mesh_of(size, levels, pipe), ng.Parameter(1)
    space = ng.H1(mesh, order=order, complex=True)
    u, v = space.TnT()
    a = ng.BilinearForm(space, symmetric=True, condense=True)
    a += ng.grad(u) * ng.grad(v) * ng.dx - k * k * u * v * ng.dx
    a += -1j * k * u * v * ng.ds("inlet|outlet")
    load, inverse, found = ng.LinearForm(v * ng.ds("inlet")).Assemble().vec, None, []
    for wavenumber in wavenumbers:
        k.Set(wavenumber)
        a.Assemble()
        if inverse is None:
            inverse = a.mat.Inverse(space.FreeDofs(coupling=True), "sparsecholesky")
        else:
            inverse.Update()
        field = ng.GridFunction(space)
        field.vec.data = (
            -2j * wavenumber * np.exp(1j * wavenumber * (0.1 - pipe)) * (inverse * load)
        )
        field.vec.data += a.harmonic_extension * field.vec
        mean = ng.Integrate(field, mesh, definedon=mesh.Boundaries("outlet"), order=order) / 0.1
        found.append((field, abs(mean) ** 2))
    return space.ndof, found


if __name__ == "__main__":
    wavenumbers, setting, repeat = json.loads(sys.argv[1])
    solve([1.0], 2, 0.3, 1, 0.1)
    seconds, (unknowns, found) = timed(lambda: solve(wavenumbers, *setting), repeat)
    z = silencer_samples()
    fields = [u(u.space.mesh(z.real.copy(), z.imag.copy())).ravel() for u, _ in found]
    result = {"seconds": seconds, "unknowns": unknowns, "powers": [power for _, power in found]}
    print(json.dumps(result | {"fields": np.array(fields).view(float).tolist()}))
