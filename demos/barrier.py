"""A noise barrier on hard ground shields a garden from a road.

mpirun -n 2 python demos/barrier.py [frequency in Hz]
"""

import sys
from pathlib import Path

import numpy as np

import dolfinx_pwdg as pw

SPEED_OF_SOUND = 343.0
ROAD = (-4.0, 0.05)  # where tyres meet it

frequency = float(sys.argv[1]) if len(sys.argv) > 1 else 400.0
domain = pw.read_mesh(Path(__file__).parents[1] / "meshes" / "barrier.geo")
# Listeners stand up to 20 m behind the barrier, far beyond the mesh.
garden = np.reshape(np.meshgrid(np.linspace(3, 20, 35), np.linspace(1, 2, 5)), (2, -1))

for name, barrier in [("hard", pw.Neumann()), ("lined", pw.Impedance(admittance=0.5))]:
    problem = pw.Helmholtz(
        domain,
        wavenumber=2 * np.pi * frequency / SPEED_OF_SOUND,
        boundary={"ground": pw.Neumann(), "barrier": barrier, "sky": pw.DtN()},
        source=pw.PointSource(ROAD),
    )
    u = problem.solve(tol=1e-5)
    shielded = u(garden)
    bare = shielded - u.scattered(garden)  # the source and its image in the ground
    loss = 20 * np.log10(np.linalg.norm(bare) / np.linalg.norm(shielded))
    if domain.comm.rank == 0:
        print(f"the {name} barrier takes off {loss:.1f} dB")

u.plot("results/barrier.png", window=(-8, 12, 0, 9), limits=(-0.05, 0.05))
