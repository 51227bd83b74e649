"""Poses a case in random units, position, orientation and time convention."""

from dataclasses import dataclass

import numpy as np

import dolfinx_pwdg as pw

from .case import direction, log_uniform, pick


@dataclass
class Frame:
    """The map ``x = unit (offset + exp(i angle) z)``, and the convention."""

    unit: float
    offset: complex
    angle: float
    convention: str

    @classmethod
    def draw(cls, rng):
        return cls(
            unit=pick(
                rng, [1.0, *(log_uniform(rng, 1e-9, 1e4, edge=(1e-15, 1e12)) for _ in range(2))]
            ),
            offset=pick(rng, [0, log_uniform(rng, 0.1, 30, edge=(30, 1e6))]) * direction(rng),
            angle=pick(rng, [0.0, rng.uniform(0, 2 * np.pi)]),
            convention=pick(rng, ["+iwt", "-iwt"]),
        )

    def place(self, z):
        """Coordinates, of shape ``(2, ...)``."""
        x = self.unit * (self.offset + np.exp(1j * self.angle) * z)
        return np.array([x.real, x.imag])

    def local(self, x):
        return ((x[0] + 1j * x[1]) / self.unit - self.offset) * np.exp(-1j * self.angle)

    def phasor(self, value):
        return np.conj(value) if self.convention == "+iwt" else value

    def condition(self, wall):
        if wall.kind in ("dtn", "pml"):
            return pw.DtN() if wall.kind == "dtn" else pw.PML()
        if wall.kind == "periodic":
            return pw.Periodic(wall.partner, wall.phase)

        def value(x):
            return self.phasor(wall.data(self.local(x), None))

        def slope(x, n):
            normal = (n[0] + 1j * n[1]) * np.exp(-1j * self.angle)
            return self.phasor(wall.data(self.local(x), normal)) / self.unit

        if wall.kind == "dirichlet":
            return pw.Dirichlet(value if wall.data else 0)
        if wall.kind == "neumann":
            return pw.Neumann(slope if wall.data else 0)
        return pw.Impedance(slope if wall.data else 0, self.phasor(wall.admittance))

    def sources(self, case):
        sources = []
        if case.source is not None:
            sources.append(pw.PointSource(tuple(self.place(case.source))))
        if case.towards is not None:
            # The case's wave has phase 0 at its own origin, and travels in material 1.
            towards = case.towards + self.angle
            phase = case.materials[1][0] * (self.offset * np.exp(-1j * towards)).real
            sources.append(pw.PlaneWave(towards, amplitude=self.phasor(np.exp(-1j * phase))))
        return sources

    def pose(self, case):
        materials = case.materials.items()
        return pw.Helmholtz(
            case.geometry.domain(self),
            wavenumber={tag: self.phasor(k) / self.unit for tag, (k, _) in materials},
            density={tag: self.phasor(density) for tag, (_, density) in materials},
            boundary={tag: self.condition(wall) for tag, wall in case.walls.items()},
            source=self.sources(case),
            convention=self.convention,
        )

    def error(self, case, u):
        """The relative L2 error of the total field."""
        if case.points is None:
            return u.error(lambda x: self.phasor(case.exact(self.local(x))))
        exact = self.phasor(case.exact(case.points))
        error, root = u(self.place(case.points)) - exact, np.sqrt(case.weights)
        return float(np.linalg.norm(root * error) / np.linalg.norm(root * exact))
