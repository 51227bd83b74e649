"""Peer: Luneburg's lens in DOLFINx alone, with a radial PML. Runs in the project's own environment.

The command line is ``[settings, repeat]`` in JSON. One JSON line is printed.
"""

from protocol import peak_megabytes, timed  # isort: split

import json
import sys

import gmsh
import numpy as np
from dolfinx_lagrange import solve_symmetric
from mpi4py import MPI
from scenes import LENS_CIRCLE, LENS_WAVENUMBER, lens_samples

import ufl
from dolfinx import fem, geometry

try:
    from dolfinx.io.gmsh import model_to_mesh
except ImportError:  # DOLFINx 0.9
    from dolfinx.io.gmshio import model_to_mesh

LENS, AIR, LAYER = 1, 2, 3
# The highest that DOLFINx reads from gmsh.
GEOMETRY_ORDER = 3
OPTIMISED = {"cffi_extra_compile_args": ["-O3", "-march=native", "-fcx-limited-range"]}


def meshed(quadrilaterals, size, in_lens, rings, thickness):
    """The lens, whose cells have a share of the size of those in the air, and the PML."""
    gmsh.clear()
    geo, radii = gmsh.model.geo, (1, LENS_CIRCLE, LENS_CIRCLE + thickness)
    center, quarters = geo.addPoint(0, 0, 0), 1j ** np.arange(4)
    ends = [[geo.addPoint(z.real, z.imag, 0) for z in r * quarters] for r in radii]
    arcs = [[geo.addCircleArc(own[j - 1], center, own[j]) for j in range(4)] for own in ends]
    for own, steps in zip(arcs, (1 / in_lens, LENS_CIRCLE, LENS_CIRCLE), strict=True):
        for arc in own:
            geo.mesh.setTransfiniteCurve(arc, int(np.ceil(np.pi / 2 * steps / size)) + 1)
    lens, air = (geo.addCurveLoop(own) for own in arcs[:2])
    spokes = [geo.addLine(*pair) for pair in zip(*ends[1:], strict=True)]
    loops = ([spokes[j - 1], arcs[2][j], -spokes[j], -arcs[1][j]] for j in range(4))
    ring = [geo.addPlaneSurface([geo.addCurveLoop(loop)]) for loop in loops]
    for spoke, surface in zip(spokes, ring, strict=True):
        geo.mesh.setTransfiniteCurve(spoke, rings + 1)
        geo.mesh.setTransfiniteSurface(surface)
    geo.addPhysicalGroup(2, [geo.addPlaneSurface([lens])], LENS)
    geo.addPhysicalGroup(2, [geo.addPlaneSurface([air, lens])], AIR)
    geo.addPhysicalGroup(2, ring, LAYER)
    geo.synchronize()
    gmsh.option.setNumber("Mesh.RecombineAll", quadrilaterals)
    gmsh.model.mesh.generate(2)
    gmsh.model.mesh.setOrder(GEOMETRY_ORDER)
    return model_to_mesh(gmsh.model, MPI.COMM_SELF, 0, gdim=2)[:2]


def solve(quadrilaterals, degree, size, in_lens, rings, thickness, decay, bend):
    """The scattered field, which falls by ``exp(−decay)`` on its way through the layer.

    A share ``bend`` of the imaginary part of the radius grows quadratically, and the rest linearly.
    """
    grid, tags = meshed(quadrilaterals, size, in_lens, rings, thickness)
    space, k = fem.functionspace(grid, ("Lagrange", degree)), LENS_WAVENUMBER
    u, v, x = ufl.TrialFunction(space), ufl.TestFunction(space), ufl.SpatialCoordinate(grid)
    dx = ufl.Measure("dx", grid, subdomain_data=tags, metadata={"quadrature_degree": 2 * degree})
    r2 = ufl.dot(x, x)
    stiffness = ufl.dot(ufl.grad(u), ufl.grad(v))
    inside = (stiffness - k**2 * (2 - r2) * u * v) * dx(LENS) + (stiffness - k**2 * u * v) * dx(AIR)

    a, b = (
        fem.Constant(grid, 1j * decay / k * c)
        for c in ((1 - bend) / thickness, bend / thickness**2)
    )
    r, radial = ufl.sqrt(r2), ufl.outer(x, x) / r2
    depth = r - LENS_CIRCLE
    along, across = 1 + a + 2 * b * depth, 1 + (a + b * depth) * depth / r
    tensor = across / along * radial + along / across * (ufl.Identity(2) - radial)
    layer = ufl.inner(tensor * ufl.grad(u), ufl.grad(v)) - k**2 * along * across * ufl.inner(u, v)
    load = ufl.inner(k**2 * (1 - r2) * ufl.exp(1j * k * x[0]), v) * dx(LENS)

    # Real arithmetic is several times quicker, where it is possible.
    forms = [
        fem.form(form, dtype=dtype, jit_options=OPTIMISED)
        for form, dtype in ((inside, np.float64), (layer * dx(LAYER), np.complex128))
    ]
    matrix = fem.assemble_matrix(forms[0]).to_scipy() + fem.assemble_matrix(forms[1]).to_scipy()
    field = fem.Function(space)
    vector = fem.assemble_vector(fem.form(load, jit_options=OPTIMISED))
    field.x.array[:] = solve_symmetric(matrix, vector.array)
    return field


def total_field(field):
    grid, z = field.function_space.mesh, lens_samples()
    x = np.stack([z.real, z.imag, 0 * z.real], axis=1)
    near = geometry.compute_collisions_points(geometry.bb_tree(grid, 2, padding=0.05), x)
    cells = geometry.compute_colliding_cells(grid, near, x)
    values = field.eval(x, cells.array[cells.offsets[:-1]]).ravel()
    return values + np.exp(1j * LENS_WAVENUMBER * z.real)


if __name__ == "__main__":
    setting, repeat = json.loads(sys.argv[1])
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    solve(*setting[:2], 1.5, 1, 1, 1, 1, 0)  # compiles the forms, outside the timing
    seconds, field = timed(lambda: solve(*setting), repeat)
    result = {"seconds": seconds, "unknowns": len(field.x.array), "peak_mb": peak_megabytes()}
    print(json.dumps(result | {"field": total_field(field).view(float).tolist()}))
