"""An empty steel shell in water: a DOLFINx form gets an exact open boundary and a far field.

mpirun -n 2 python demos/shell.py [frequency in Hz]
"""

import sys

import numpy as np
from mpi4py import MPI

import basix.ufl
import ufl
from dolfinx import fem, mesh

import dolfinx_pwdg as pw

RADIUS, THICKNESS = 0.5, 0.025  # m
YOUNG, POISSON, STEEL = 210e9, 0.3, 7850.0  # Pa, 1, kg/m³
WATER, SPEED_OF_SOUND = 1000.0, 1480.0  # kg/m³, m/s
omega = 2 * np.pi * (float(sys.argv[1]) if len(sys.argv) > 1 else 3900.0)


def ring(sectors):
    """Any DOLFINx mesh will do. This one is a single ring of second-order quadrilaterals."""
    angles = np.pi * np.arange(2 * sectors) / sectors
    nodes = np.outer(np.exp(1j * angles), RADIUS - THICKNESS * np.array([1, 0.5, 0]))
    cells = (6 * np.arange(sectors)[:, None] + [0, 2, 6, 8, 1, 3, 5, 7, 4]) % nodes.size
    own = slice(None if MPI.COMM_WORLD.rank == 0 else 0)
    element = ufl.Mesh(basix.ufl.element("Lagrange", "quadrilateral", 2, shape=(2,)))
    x = nodes.view(float).reshape(-1, 2)
    return mesh.create_mesh(MPI.COMM_WORLD, cells=cells[own], x=x[own], e=element)


# Plane strain, as in any DOLFINx script.
V = fem.functionspace(ring(120), ("Lagrange", 4, (2,)))
w, v = ufl.TrialFunction(V), ufl.TestFunction(V)
mu, lam = YOUNG / (2 + 2 * POISSON), YOUNG * POISSON / ((1 + POISSON) * (1 - 2 * POISSON))
stress = 2 * mu * ufl.sym(ufl.grad(w)) + lam * ufl.div(w) * ufl.Identity(2)
inertia = fem.Constant(V.mesh, complex(STEEL * omega**2))
a = (ufl.inner(stress, ufl.grad(v)) - inertia * ufl.inner(w, v)) * ufl.dx(degree=10)

# The three lines that put it in an endless sea.
sea, k, wave = pw.annulus(RADIUS, 2 * RADIUS, 12), omega / SPEED_OF_SOUND, pw.PlaneWave(0.0)
boundary = {"inner": pw.Coupled(a, omega=omega), "outer": pw.DtN()}
u = pw.Helmholtz(sea, k, boundary, density=WATER, source=wave).solve(tol=1e-6)

u.plot("results/shell.png", part="abs", window=(-1.5, 2, -1.25, 1.25))
u.plot_far_field("results/shell_far_field.png", decibels=30)

displacement = u.coupled["inner"]  # a fem.Function of V
square = fem.assemble_scalar(fem.form(ufl.inner(displacement, displacement) * ufl.dx)).real
mean = np.sqrt(sea.comm.allreduce(square) / (np.pi * THICKNESS * (2 * RADIUS - THICKNESS)))
rigid = pw.Helmholtz(sea, k, boundary | {"inner": pw.Neumann()}, source=wave).solve(tol=1e-6)
echo, of_rigid = (abs(field.far_field([np.pi])[0]) for field in (u, rigid))
if sea.comm.rank == 0:
    print(f"the echo has the amplitude {echo:.6f}, and that of a rigid cylinder {of_rigid:.6f}")
    print(f"a wave of one pascal moves the steel by {mean:.3e} m, in root mean square")
