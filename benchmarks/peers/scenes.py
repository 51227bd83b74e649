"""The scattering problems, as every solver gets them: bodies in a circle, and the wave exp(iκx).

Points are complex numbers, and the time factor is exp(−iωt). A command line names a scene by a
function of this module and its arguments, such as ``["disk", 40]``.
"""

from typing import NamedTuple

import numpy as np

SAMPLES = 1000
# Samples keep this far from the kite, since a layer potential is hard to evaluate nearer to it.
KITE_CLEARANCE = 0.02


class Ellipse(NamedTuple):
    center: complex
    a: float
    b: float
    angle: float = 0.0

    def covers(self, z):
        w = (z - self.center) * np.exp(-1j * self.angle)
        return np.hypot(w.real / self.a, w.imag / self.b) < 1.001


class Polygon(NamedTuple):
    """Convex, with its corners anticlockwise."""

    corners: tuple

    def covers(self, z):
        corners = np.array(self.corners)
        return (((z[:, None] - corners) / (np.roll(corners, -1) - corners)).imag > -1e-3).all(1)


class Kite(NamedTuple):
    """Colton and Kress's: (cos t + 0.65 cos 2t − 0.65, 1.5 sin t)."""

    def curve(self, t, derivative=0):
        turn = derivative * np.pi / 2
        x = np.cos(t + turn) + 0.65 * 2**derivative * np.cos(2 * t + turn)
        return x - 0.65 * (derivative == 0) + 1.5j * np.sin(t + turn)

    def covers(self, z):
        sine = z.imag / 1.5
        inside = (z.real + 1.3 * sine**2) ** 2 + sine**2 < 1
        gaps = np.abs(z[:, None] - self.curve(np.linspace(0, 2 * np.pi, 2000))).min(axis=1)
        return inside | (gaps < KITE_CLEARANCE)


class Scene(NamedTuple):
    """Bodies that are "soft", "hard", or "penetrable" with this index of refraction."""

    wavenumber: float
    bodies: tuple
    kind: str = "soft"
    radius: float = 1.0
    index: float = 1.0

    def samples(self):
        """Seeded points, uniform over the field, whose 2-norm stands for the L2 norm."""
        area, turn = np.random.default_rng(0).random((2, SAMPLES))
        z = 0.999 * self.radius * np.sqrt(area) * np.exp(2j * np.pi * turn)
        if self.kind == "penetrable":
            return z
        return z[~np.any([body.covers(z) for body in self.bodies], axis=0)]

    def warm_up(self):
        """A small scene that takes the same paths through a solver."""
        return self._replace(wavenumber=5.0, bodies=self.bodies[:2])


def disk(k, kind="soft"):
    return Scene(k, (Ellipse(0j, 0.5, 0.5),), kind, index=1.5 if kind == "penetrable" else 1.0)


def pair(k):
    return Scene(k, (Ellipse(-0.4 - 0.2j, 0.3, 0.3), Ellipse(0.4 + 0.25j, 0.25, 0.25)))


def cylinders(k, rows):
    """A square lattice, with radii of 0.3 times its step."""
    step = 1.25 / rows
    line = [step * (j - (rows - 1) / 2) for j in range(rows)]
    return Scene(
        k, tuple(Ellipse(complex(x, y), 0.3 * step, 0.3 * step) for x in line for y in line)
    )


def block(k):
    return Scene(k, (Polygon((-0.45 - 0.35j, 0.5 - 0.45j, 0.35 + 0.4j, -0.3 + 0.5j)),))


def ellipses(k):
    centers = [0j, *(complex(0.58 * np.exp(1j * (0.2 + j * np.pi / 3))) for j in range(6))]
    bodies = (Ellipse(c, 0.2, 0.08 + 0.01 * j, 0.4 + 0.9 * j) for j, c in enumerate(centers))
    return Scene(k, tuple(bodies), "hard")


def lens(k):
    return Scene(k, (Ellipse(0.05j, 0.6, 0.35, 0.5),), "penetrable", index=1.5)


def kite(k):
    return Scene(k, (Kite(),), radius=2.5)


def scene_of(name):
    function, *arguments = name
    return globals()[function](*arguments)


def silencer_samples():
    """Random points of the chamber of ``meshes/silencer.geo``."""
    x, y = np.random.default_rng(0).random((2, 400))
    return 0.6 * x + 0.3j * (y - 0.5)


# The permittivity of the metal grating, under exp(−iωt).
METAL = (0.22 + 6.71j) ** 2

# Luneburg's lens has the radius 1, and the field is wanted in a circle of this radius.
LENS_WAVENUMBER, LENS_CIRCLE = 20.0, 4.0


def lens_samples():
    """Random points of that circle."""
    area, turn = np.random.default_rng(0).random((2, 4 * SAMPLES))
    return 0.9999 * LENS_CIRCLE * np.sqrt(area) * np.exp(2j * np.pi * turn)
