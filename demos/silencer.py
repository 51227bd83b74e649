"""The transmission loss of an expansion chamber, beside the theory of plane waves.

mpirun -n 2 python demos/silencer.py [number of frequencies]
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import dolfinx_pwdg as pw

SPEED_OF_SOUND = 343.0
LENGTH, WIDENING = 0.6, 3.0  # of the chamber

domain = pw.read_mesh(Path(__file__).parents[1] / "meshes" / "silencer.geo")


def pose(frequency):
    return pw.Helmholtz(
        domain,
        wavenumber=2 * np.pi * frequency / SPEED_OF_SOUND,
        boundary={"inlet": pw.DtN(), "outlet": pw.DtN(), "wall": pw.Neumann()},
        source=pw.Mode("inlet"),
    )


def transmission_loss(u):
    return -10 * np.log10(u.modes("outlet").powers.sum())


frequencies = np.linspace(20, 1600, int(sys.argv[1]) if len(sys.argv) > 1 else 159)
losses = pw.sweep_frequencies(pose, frequencies, tol=1e-5, measure=transmission_loss)
phases = 2 * np.pi * frequencies / SPEED_OF_SOUND * LENGTH
theory = 10 * np.log10(1 + ((WIDENING - 1 / WIDENING) * np.sin(phases) / 2) ** 2)

loudest = frequencies[np.argmax(losses)]
pose(loudest).solve(tol=1e-5).plot("results/silencer.png", part="abs", window=(-0.4, 1, -0.2, 0.2))

if domain.comm.rank == 0:
    print(f"at {frequencies[0]:.0f} Hz: {losses[0]:.4f} dB, by plane waves {theory[0]:.4f} dB")
    print(f"the most is {max(losses):.1f} dB, at {loudest:.0f} Hz")
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.add_subplot(xlabel="frequency (Hz)", ylabel="transmission loss (dB)")
    axes.plot(frequencies, losses, label="computed")
    axes.plot(frequencies, theory, "--", color="grey", label="plane waves only")
    axes.legend()
    figure.savefig("results/silencer_loss.png", dpi=150)
