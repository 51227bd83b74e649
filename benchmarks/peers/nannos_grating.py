"""Peer: the Fourier modal code nannos on ``meshes/grating.geo``. Runs in ``.venv-peers``.

The command line is ``[orders, repeat]`` in JSON. One JSON line is printed.
"""

from protocol import timed  # isort: split

import json
import sys

import nannos
import numpy as np
from scenes import METAL

# Points of the period at which the permittivity is given. The ridge's edges fall between two.
GRID = 2**16


def solve(orders):
    """The share of the power in the specular order, with H along the grooves."""
    lattice = nannos.Lattice(1.0, GRID)
    permittivity = lattice.ones() + 0j
    permittivity[: GRID // 2] = METAL
    layers = [
        lattice.Layer("air", epsilon=1),
        lattice.Layer("ridges", thickness=1.0, epsilon=permittivity),
        lattice.Layer("metal", epsilon=METAL),
    ]
    wave = nannos.PlaneWave(wavelength=1.0, angles=(30, 0, 0))
    # Without Li's rule, which this formulation is in 1D, not even one digit settles.
    cell = nannos.Simulation(layers, wave, nh=orders, formulation="tangent")
    reflected, _ = cell.diffraction_efficiencies(orders=True)
    return cell.nh, float(np.real(cell.get_order(reflected, 0)))


if __name__ == "__main__":
    orders, repeat = json.loads(sys.argv[1])
    solve(5)
    seconds, (unknowns, share) = timed(lambda: solve(orders), repeat)
    print(json.dumps({"seconds": seconds, "unknowns": int(unknowns), "powers": [share]}))
