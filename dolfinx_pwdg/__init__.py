"""Plane-wave discontinuous Galerkin methods for the 2D Helmholtz equation, on DOLFINx."""

from dolfinx_pwdg.tools.compat import check_environment

check_environment()

from dolfinx_pwdg.directions.adaptivity.loop import adapt
from dolfinx_pwdg.directions.optimize import optimize_directions
from dolfinx_pwdg.directions.recover import recover_directions
from dolfinx_pwdg.geometry.curves import Circle, Curve
from dolfinx_pwdg.geometry.domain import Domain, read_mesh
from dolfinx_pwdg.geometry.shapes import annulus
from dolfinx_pwdg.linalg.petsc import ITERATIVE
from dolfinx_pwdg.physics.conditions import (
    PML,
    Absorbing,
    Dirichlet,
    DtN,
    Impedance,
    Neumann,
    Periodic,
)
from dolfinx_pwdg.physics.coupled import Coupled
from dolfinx_pwdg.physics.fluxes import Flux
from dolfinx_pwdg.physics.sources import GaussianBeam, Mode, PlaneWave, PointSource
from dolfinx_pwdg.physics.volume_source import VolumeSource
from dolfinx_pwdg.problem.diagnostics import condition_numbers
from dolfinx_pwdg.problem.frequencies import sweep_frequencies
from dolfinx_pwdg.problem.helmholtz import Helmholtz
from dolfinx_pwdg.solution.loading import load
from dolfinx_pwdg.solution.solution import Solution
from dolfinx_pwdg.spaces.plane_waves.space import Fan, PlaneWaves
from dolfinx_pwdg.tools.errors import ConvergenceError
from dolfinx_pwdg.tools.interrupts import end_all_ranks_on_interrupt, raise_on_broken_pipes

end_all_ranks_on_interrupt()
raise_on_broken_pipes()

__all__ = [
    "ITERATIVE",
    "PML",
    "Absorbing",
    "Circle",
    "ConvergenceError",
    "Coupled",
    "Curve",
    "Dirichlet",
    "Domain",
    "DtN",
    "Fan",
    "Flux",
    "GaussianBeam",
    "Helmholtz",
    "Impedance",
    "Mode",
    "Neumann",
    "Periodic",
    "PlaneWave",
    "PlaneWaves",
    "PointSource",
    "Solution",
    "VolumeSource",
    "adapt",
    "annulus",
    "condition_numbers",
    "load",
    "optimize_directions",
    "read_mesh",
    "recover_directions",
    "sweep_frequencies",
]
