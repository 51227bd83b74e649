"""Exact fields in graded media and elastic cylinders, and the meshes that they need."""

from functools import cache

import gmsh
import numpy as np
from mpi4py import MPI
from scipy import integrate, special

import ufl
from dolfinx import fem, mesh

from exact import SIGN, outgoing, plane_wave
from meshing import from_script
from stock_reader import model_to_mesh

ANGLES = np.linspace(0, 2 * np.pi, 37)
# Points all over a `scene`.
GRID = np.mgrid[-0.987:0.991:60j, 0.007:0.989:30j].reshape(2, -1)


def radius(x):
    return np.hypot(x[0], x[1])


def relative(values, exact):
    return np.linalg.norm(np.subtract(values, exact)) / np.linalg.norm(exact)


def disguised(value):
    """A constant as a function, which the library must take for a graded material."""
    return lambda x: np.full(x.shape[1], value)


def blob(center, width):
    """A Gaussian of unit mass, which radiates as a point source times exp(−(κ width)² / 2)."""
    return lambda x: (
        np.exp(-((x[0] - center[0]) ** 2 + (x[1] - center[1]) ** 2) / (2 * width**2))
        / (2 * np.pi * width**2)
    )


@cache
def rings(*radii, size=0.5, hollow=False):
    """The regions "r0", "r1", … inside the circles "c0", "c1", …; without "r0" if it is hollow."""
    text = 'SetFactory("OpenCASCADE");'
    for j, r in enumerate(radii):
        text += f"Circle({j + 1}) = {{0, 0, 0, {r}}}; Curve Loop({100 * j + 100}) = {{{j + 1}}};"
        text += f'Physical Curve("c{j}") = {{{j + 1}}};'
    for j in range(hollow, len(radii)):
        text += f"Plane Surface({j + 1}) = {{{100 * j + 100}{f', {100 * j}' * bool(j)}}};"
        text += f'Physical Surface("r{j}") = {{{j + 1}}};'
    return from_script(text + f"MeshSize{{:}} = {size};")


@cache
def scene(*parts):
    """(−1, 1) × (0, 1) of "air", with the parts "a", "b", … cut into it and its sides named."""
    text = 'SetFactory("OpenCASCADE"); Rectangle(100) = {-1, 0, 0, 2, 1};'
    for j, part in enumerate(parts, 1):
        kind, numbers = part.split(maxsplit=1)
        text += f"{kind}({j}) = {{{numbers}}};"
    text += "BooleanFragments{Surface{:}; Delete;}{} air() = Surface{:};"
    for j in range(1, len(parts) + 1):
        text += f'Physical Surface("{chr(96 + j)}") = {{{j}}}; air() -= {j};'
    sides = {"left": (-1, 0, -1, 1), "right": (1, 0, 1, 1)}
    sides |= {"bottom": (-1, 0, 1, 0), "top": (-1, 1, 1, 1)}
    for name, (a, b, c, d) in sides.items():
        near = f"{a - 1e-4}, {b - 1e-4}, -1, {c + 1e-4}, {d + 1e-4}, 1"
        text += f'Physical Curve("{name}") = {{Curve In BoundingBox{{{near}}}}};'
    return from_script(text + 'Physical Surface("air") = {air()}; MeshSize{:} = 0.5;')


class Scattered:
    """A plane wave and the outgoing modes of a cylinder on which ``∂r u = slopes[m] u``."""

    def __init__(self, k, a, slopes, towards, convention):
        self.k, self.a, self.towards, self.convention = k, a, towards, convention
        self.i, (self.H, dH) = 1j * SIGN[convention], outgoing(convention)
        m = self.m = np.arange(len(slopes))
        J, H = special.jv(m, k * a), self.H(m, k * a)
        incident = np.where(m, 2, 1) * (-self.i) ** m
        ratios = (k * special.jvp(m, k * a) - slopes * J) / (k * dH(m, k * a) - slopes * H)
        self.weights, self.on_surface = -incident * ratios, incident * (J - ratios * H)

    def cosines(self, angles):
        return np.cos(self.m[:, None] * (angles - self.towards))

    def __call__(self, x):
        radial = self.H(self.m[:, None], self.k * np.maximum(radius(x), 0.9 * self.a))
        series = self.weights @ (radial * self.cosines(np.arctan2(x[1], x[0])))
        return series + plane_wave(self.k, self.towards, self.convention)(x)

    def far_field(self, angles):
        series = (self.weights * self.i**self.m) @ self.cosines(angles)
        return np.sqrt(2 / (np.pi * self.k)) * np.exp(self.i * np.pi / 4) * series


def orders(ka):
    return np.arange(int(ka + 8 * ka ** (1 / 3)) + 8)


class GradedDisk(Scattered):
    """A disk whose wavenumber and density are functions of r, in a medium of unit density.

    Mode m is ``(r/a)^m w``. With ``v = r w' / ρ + m w / ρ``, its equation is integrated as

        r w' = ρ v − m w,        r v' = (m² − κ² r²) w / ρ − m v.
    """

    def __init__(self, k, a, wavenumber, density=np.ones_like, towards=0.0, convention="+iwt"):
        m = orders(max(k, abs(wavenumber(np.linspace(0, a))).max()) * a)

        def slope(r, y):
            (w, v), rho = y.reshape(2, -1), density(r)
            return np.r_[rho * v - m * w, (m**2 - (wavenumber(r) * r) ** 2) * w / rho - m * v] / r

        self.start = 1e-7 * a
        first = np.r_[np.ones(len(m)), m / density(self.start)].astype(complex)
        self.radial = integrate.solve_ivp(
            slope, (self.start, a), first, "DOP853", dense_output=True, rtol=1e-12, atol=1e-20
        ).sol
        self.ends, v = self.radial(a).reshape(2, -1)
        super().__init__(k, a, v / (a * self.ends), towards, convention)

    def __call__(self, x):
        x, u = np.asarray(x), np.empty(np.shape(x)[1], dtype=complex)
        inside = radius(x) < self.a
        u[~inside], x = super().__call__(x[:, ~inside]), x[:, inside]
        if inside.any():
            r = radius(x)
            w = self.radial(np.maximum(r, self.start))[: len(self.m)]
            terms = w * (r / self.a) ** self.m[:, None] * self.cosines(np.arctan2(x[1], x[0]))
            u[inside] = (self.on_surface / self.ends) @ terms
        return u


class ElasticCylinder(Scattered):
    """The classical series of Faran (1951), derived here from the two potentials.

    The displacement is ``∇φ + ∇×ψ``, with ``φ = A J_m(pr) cos mθ`` and ``ψ = B J_m(sr) sin mθ``.
    On the surface ``σ_rθ = 0``, ``σ_rr = −u`` and ``∂r u = ρ_fluid ω² w_r``. A ``bore`` is empty,
    and adds the terms with ``Y_m``.
    """

    def __init__(self, omega, a, solid, fluid, towards=0.0, convention="+iwt", bore=0.0):
        (rho, longitudinal, shear), (rho_fluid, speed) = solid, fluid
        p, s, mu = omega / longitudinal, omega / shear, rho * shear**2
        kinds = [(special.jv, special.jvp), (special.yv, special.yvp)][: 1 + bool(bore)]

        def columns(m, r):
            """Rows σ_rr / μ, σ_rθ / μ and w_r."""
            found = []
            for Z, dZ in kinds:
                f, df, g, dg = Z(m, p * r), p * dZ(m, p * r), Z(m, s * r), s * dZ(m, s * r)
                bend = 2 * m**2 / r**2 - s**2
                found.append([bend * f - 2 * df / r, 2 * m * (f / r - df) / r, df])
                found.append([2 * m * (dg - g / r) / r, 2 * dg / r - bend * g, m * g / r])
            return np.array(found).T

        slopes = []
        for m in orders(omega / speed * a):
            outer = columns(m, a)
            stresses = np.vstack([outer[:2], columns(m, bore)[:2]]) if bore else outer[:2]
            amplitudes = np.linalg.solve(stresses, -np.eye(len(stresses))[0] / mu)
            slopes.append(rho_fluid * omega**2 * outer[2] @ amplitudes)
        super().__init__(omega / speed, a, np.array(slopes), towards, convention)


def square_space(n, degree, *, half=0.4, cell="triangle", comm=MPI.COMM_WORLD, shape=None):
    grid = mesh.create_rectangle(
        comm, [[-half] * 2, [half] * 2], [n, n], getattr(mesh.CellType, cell)
    )
    return fem.functionspace(grid, ("Lagrange", degree, shape) if shape else ("Lagrange", degree))


def fluid_form(V, wavenumber, density=1.0):
    """The numbers are constants, so that one compiled form serves them all."""
    p, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    a, b = (fem.Constant(V.mesh, complex(c)) for c in (1 / density, wavenumber**2 / density))
    return (a * ufl.inner(ufl.grad(p), ufl.grad(v)) - b * ufl.inner(p, v)) * ufl.dx


def solid_form(V, omega, solid):
    rho, longitudinal, shear = solid
    numbers = 2 * rho * shear**2, rho * (longitudinal**2 - 2 * shear**2), rho * omega**2
    two_mu, lam, inertia = (fem.Constant(V.mesh, complex(c)) for c in numbers)
    w, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    stress = two_mu * ufl.sym(ufl.grad(w)) + lam * ufl.div(w) * ufl.Identity(2)
    dx = ufl.dx(degree=2 * V.ufl_element().degree + 2)
    return (ufl.inner(stress, ufl.grad(v)) - inertia * ufl.inner(w, v)) * dx


@cache
def round_mesh(a, size, order, bore=0.0):
    """A DOLFINx mesh of a disk or a ring, with curved cells of some order."""
    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    occ = gmsh.model.occ
    occ.addDisk(0, 0, 0, a, a, 1)
    if bore:
        occ.cut([(2, 1)], [(2, occ.addDisk(0, 0, 0, bore, bore))])
    occ.synchronize()
    gmsh.model.addPhysicalGroup(2, [1])
    gmsh.option.setNumber("Mesh.MeshSizeMin", size)
    gmsh.option.setNumber("Mesh.MeshSizeMax", size)
    gmsh.model.mesh.generate(2)
    gmsh.model.mesh.setOrder(order)
    try:
        return model_to_mesh(gmsh.model, MPI.COMM_WORLD, 0, gdim=2).mesh
    finally:
        # The defaults, which gmsh 4.12 has no call to restore.
        gmsh.option.setNumber("Mesh.MeshSizeMin", 0)
        gmsh.option.setNumber("Mesh.MeshSizeMax", 1e22)
        gmsh.finalize()
