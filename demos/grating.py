"""How a glass grating shares out light among its orders, against the wavelength.

    mpirun -n 2 python demos/grating.py [number of wavelengths]

The field is the electric one along the grooves, under the convention exp(−iωt) of optics.
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import dolfinx_pwdg as pw

INDEX, INCIDENCE = 1.5, np.radians(30)
ORDERS = (0, -1, 1, -2)  # all that can enter the glass

domain = pw.read_mesh(Path(__file__).parents[1] / "meshes" / "grating.geo")


def pose(wavelength):
    k = 2 * np.pi / wavelength
    return pw.Helmholtz(
        domain,
        wavenumber={"air": k, "solid": INDEX * k},
        boundary={"left": pw.Periodic("right"), "top": pw.DtN(), "bottom": pw.DtN()},
        source=pw.PlaneWave(towards=INCIDENCE - np.pi / 2),
        convention="-iwt",
    )


def efficiencies(u):
    """Of each transmitted order, and of all the reflected ones together."""
    through = u.modes("bottom")
    shares = [through.powers[through.orders == order].sum() for order in ORDERS]
    return [*shares, u.modes("top").powers.sum()]


wavelengths = np.linspace(0.7, 2.2, int(sys.argv[1]) if len(sys.argv) > 1 else 151)
shares = np.array(pw.sweep_frequencies(pose, wavelengths, tol=1e-4, measure=efficiencies))

best = shares[:, 1].argmax()
pose(wavelengths[best]).solve(tol=1e-4).plot("results/grating.png", window=(-3, 4, -2.5, 3))

if domain.comm.rank == 0:
    print(f"order −1 takes {shares[best, 1]:.4f} at the wavelength {wavelengths[best]:.2f}")
    print(f"the shares add up to one within {np.abs(shares.sum(axis=1) - 1).max():.0e}")
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.add_subplot(xlabel="wavelength / period", ylabel="share of the power")
    axes.plot(wavelengths, shares, label=[*(f"order {m}" for m in ORDERS), "reflected"])
    figure.legend(loc="outside right upper")
    figure.savefig("results/grating_efficiencies.png", dpi=150)
