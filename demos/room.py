"""A loudspeaker in a room with an alcove, a pillar and one absorbing wall.

    mpirun -n 2 python demos/room.py [frequency in Hz]

It prints the level at a listener with the absorber and without, and draws both fields.
"""

import sys
from pathlib import Path

import numpy as np

import dolfinx_pwdg as pw

SPEED_OF_SOUND = 343.0
SPEAKER, LISTENER = (1.0, 1.0), (5.0, 3.0)
# Admittances relative to air. A wall absorbs the share 1 − |(1 − Y) / (1 + Y)|² of a head-on wave.
PLASTER, FOAM = 0.02, 0.6 + 0.2j

frequency = float(sys.argv[1]) if len(sys.argv) > 1 else 500.0
room = pw.read_mesh(Path(__file__).parents[1] / "meshes" / "room.geo")
listener = np.reshape(LISTENER, (2, 1))

for name, admittance in {"bare": PLASTER, "treated": FOAM}.items():
    problem = pw.Helmholtz(
        room,
        wavenumber=2 * np.pi * frequency / SPEED_OF_SOUND,
        boundary={
            "walls": pw.Impedance(admittance=PLASTER),
            "absorber": pw.Impedance(admittance=admittance),
        },
        source=pw.PointSource(SPEAKER),
    )
    u = problem.solve(tol=1e-4)
    u.plot(f"results/room_{name}.png", part="abs", limits=(0, 0.4))

    [total], [reflected] = u(listener), u.scattered(listener)
    gain = 20 * np.log10(abs(total / (total - reflected)))
    if room.comm.rank == 0:
        print(f"{name:8} {gain:+5.1f} dB over the free field at the listener ({u.dim} unknowns)")
