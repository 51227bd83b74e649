"""The interface of release 0.1.0, which every later release must keep.

Only the signatures matter here. Add to this file when more is released; never change or remove.
"""

from mpi4py.MPI import COMM_WORLD

import dolfinx_pwdg as pw

FLUX = pw.Flux(alpha=0.5, beta=0.5, delta=0.5)

# The names of dolfinx_pwdg and of dolfinx_pwdg.precision.
NAMES = """
    Absorbing Circle ConvergenceError Curve Dirichlet Domain DtN Fan Flux Helmholtz ITERATIVE
    Impedance Neumann PlaneWave PlaneWaves PointSource Solution adapt annulus condition_numbers
    load optimize_directions read_mesh recover_directions
"""
PRECISION_NAMES = "disk_error trace_spectrum"

# What may be read from an instance of each class.
ATTRIBUTES = {
    "Circle": "center radius",
    "ConditionNumbers": "euclidean graph_riesz",
    "ConvergenceError": "solution",
    "CrossSections": "scattering absorption extinction",
    "Curve": "f",
    "Dirichlet": "g",
    "Domain": "mesh comm cell_tags facet_tags",
    "DtN": "modes",
    "Fan": "centers half_width count free_width",
    "Flux": "alpha beta delta",
    "Helmholtz": "domain wavenumber boundary density convention flux sources comm",
    "Impedance": "g admittance",
    "Neumann": "g",
    "PlaneWave": "towards amplitude",
    "PlaneWaves": "domain directions",
    "PointSource": "position amplitude",
    "Solution": "space residual relative_residual dim history indicators ranks",
    "Step": "residual relative_residual dim evaluations reason error",
    "System": "A f M d gamma",
}

# The results that unpack as tuples, in the order of their attributes above.
TUPLES = ["ConditionNumbers", "CrossSections"]


# Geometry


def read_mesh(path, comm=COMM_WORLD, *, curves=None): ...
def annulus(inner, outer, sectors, layers=1, comm=COMM_WORLD): ...
def Circle(center, radius): ...
def Curve(f): ...


class Domain:
    def __init__(self, mesh, cell_tags=None, facet_tags=None, *, names=None, curves=None): ...
    @classmethod
    def from_gmsh(cls, model, comm=COMM_WORLD): ...


# Problems


class Helmholtz:
    def __init__(
        self,
        domain,
        wavenumber,
        boundary,
        *,
        density=1.0,
        source=None,
        convention="+iwt",
        flux=FLUX,
    ): ...
    def solve(
        self, space=None, *, tol=None, method="galerkin", petsc_options=None, max_dim=None
    ): ...
    def sweep(
        self, sources, space=None, *, tol=None, method="galerkin", petsc_options=None, max_dim=None
    ): ...
    def assemble(self, space): ...


def Dirichlet(g=0): ...
def Neumann(g=0): ...
def Impedance(g=0, admittance=1): ...
def DtN(modes=None): ...
def Absorbing(): ...
def PlaneWave(towards, amplitude=1): ...
def PointSource(position, amplitude=1): ...
def Flux(alpha=0.5, beta=0.5, delta=0.5): ...


# Spaces and solvers


def PlaneWaves(domain, directions, *, basis="stable", rank_tol=None): ...
def Fan(centers, half_width, count, free_width=True): ...
def optimize_directions(
    problem,
    space,
    *,
    method="galerkin",
    evanescent=False,
    max_eta=1.8,
    starts=0,
    seed=0,
    max_evaluations=200,
    petsc_options=None,
): ...
def recover_directions(problem, count=None, *, evanescent=False, strategy="pencil"): ...
def adapt(
    problem, space, *, residual, actions=("move", "enrich", "refine"), rules="local", max_dim=None
): ...
def condition_numbers(problem, space): ...
def ConvergenceError(message, solution=None): ...


# Results, which users do not construct


class Solution:
    def __call__(self, x): ...
    def gradient(self, x): ...
    def scattered(self, x): ...
    def far_field(self, angles): ...
    def cross_sections(self): ...
    def error(self, exact): ...
    def to_function(self, V): ...
    def write(self, path): ...
    def plot(
        self, path=None, *, part="real", scattered=False, mesh=False, directions=False, limits=None
    ): ...
    def save(self, path): ...


class System:
    def destroy(self): ...


def load(path, comm=COMM_WORLD): ...


# dolfinx_pwdg.precision


def disk_error(
    p,
    bits,
    *,
    kappa=8.0,
    inner=0.5,
    outer=1.0,
    sectors=8,
    center_radius=0.75,
    modes=40,
    points=44,
    error_points=24,
    flux=FLUX,
): ...
def trace_spectrum(
    p,
    digits=50,
    *,
    kappa=8.0,
    inner=0.5,
    outer=1.0,
    sectors=8,
    sector=0,
    center_radius=0.75,
    points=44,
): ...
