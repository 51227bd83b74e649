"""All that was released keeps working: the record is in tests/released.py."""

import inspect
import runpy
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

import dolfinx_pwdg as pw
from dolfinx_pwdg import precision
from dolfinx_pwdg.physics.conditions import Condition

import released
from meshing import ROOT

BOUNDARY = {"inner": pw.Dirichlet(), "outer": pw.DtN()}
SIGNATURES = {
    name: stub
    for name, stub in vars(released).items()
    if (inspect.isfunction(stub) or inspect.isclass(stub)) and stub.__module__ == "released"
}


def breaks(old, new):
    """The ways in which the signature of ``new`` fails to keep that of ``old``."""
    was, now = (inspect.signature(function).parameters for function in (old, new))
    found = []
    for name, parameter in was.items():
        if name not in now:
            found.append(f"{name} is gone")
        elif now[name].kind != parameter.kind:
            found.append(f"{name} has become {now[name].kind.description}")
        elif now[name].default != parameter.default:
            found.append(f"{name} has another default")
    if [name for name in now if name in was] != [name for name in was if name in now]:
        found.append("the order has changed")
    positional = sum(p.kind != p.KEYWORD_ONLY for p in was.values())
    for place, (name, p) in enumerate(now.items()):
        if name in was or p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD):
            continue
        if p.default is p.empty:
            found.append(f"{name} is new and required")
        elif place < positional:
            found.append(f"{name} takes the place of another")
    return found


@pytest.fixture(scope="module")
def instances():
    """One object of each released class, got as users get it."""
    domain = pw.annulus(0.5, 1, 8)
    problem = pw.Helmholtz(domain, 2.0, BOUNDARY, source=pw.PlaneWave(0.0))
    space = pw.PlaneWaves(domain, 5)
    u, system = problem.solve(tol=1e-2), problem.assemble(space)
    yield {
        "Circle": pw.Circle((0, 0), 1),
        "ConditionNumbers": pw.condition_numbers(problem, space),
        "ConvergenceError": pw.ConvergenceError("message", u),
        "CrossSections": u.cross_sections(),
        "Curve": pw.Curve(lambda t: np.stack([t, t])),
        "Dirichlet": pw.Dirichlet(),
        "Domain": domain,
        "DtN": pw.DtN(),
        "Fan": pw.Fan(lambda x: x[0], 0.1, 3),
        "Flux": pw.Flux(),
        "Helmholtz": problem,
        "Impedance": pw.Impedance(),
        "Neumann": pw.Neumann(),
        "PlaneWave": pw.PlaneWave(0.0),
        "PlaneWaves": u.space,
        "PointSource": pw.PointSource((0, 0)),
        "Solution": u,
        "Step": u.history[-1],
        "System": system,
    }
    system.destroy()


@pytest.mark.parametrize(
    ("module", "names"),
    [(pw, released.NAMES), (precision, released.PRECISION_NAMES)],
    ids=["dolfinx_pwdg", "precision"],
)
def test_names(module, names):
    assert set(names.split()) <= set(module.__all__) & set(dir(module))
    assert all(name in SIGNATURES for name in names.split() if callable(getattr(module, name)))


@pytest.mark.parametrize("name", SIGNATURES)
def test_signatures(name, instances):
    stub = SIGNATURES[name]
    module = precision if name in released.PRECISION_NAMES.split() else pw
    current = type(instances[name]) if name == "System" else getattr(module, name)
    if inspect.isfunction(stub):
        assert breaks(stub, current) == []
        return
    for method, _ in inspect.getmembers(stub, inspect.isroutine):
        if method in vars(stub):
            assert breaks(getattr(stub, method), getattr(current, method)) == [], method


@pytest.mark.parametrize("name", released.ATTRIBUTES)
def test_attributes(name, instances):
    values = [getattr(instances[name], each) for each in released.ATTRIBUTES[name].split()]
    assert not any(inspect.ismethod(value) for value in values)
    if name in released.TUPLES:
        assert list(instances[name]) == values


def test_a_problem_gives_back_its_arguments(instances):
    domain, wave, flux = instances["Domain"], pw.PlaneWave(0.3), pw.Flux(alpha=0.25)
    problem = pw.Helmholtz(
        domain, 3.0, BOUNDARY, density=2.0, source=wave, convention="-iwt", flux=flux
    )
    assert problem.domain is domain and problem.comm == domain.comm
    assert (problem.wavenumber, problem.density, problem.convention) == (3.0, 2.0, "-iwt")
    assert (dict(problem.boundary), problem.flux, list(problem.sources)) == (BOUNDARY, flux, [wave])


def test_a_convergence_error_is_a_runtime_error_that_holds_its_solution(instances):
    error = instances["ConvergenceError"]
    assert isinstance(error, RuntimeError) and error.solution is instances["Solution"]


@dataclass(frozen=True)
class Spring(Condition):
    """The manual's recipe for ``∂n u + stiffness·u = 0``, as users have copied it."""

    stiffness: float

    def term(self, medium):
        return medium.impedance(self.stiffness / (medium.i * medium.wavenumber))


@pytest.mark.parametrize(("convention", "i"), [("+iwt", 1j), ("-iwt", -1j)])
def test_the_spring_recipe_is_an_impedance(convention, i, instances):
    domain, points = instances["Domain"], np.array([[0.6, -0.3], [0.2, 0.8]])

    def field(wall):
        problem = pw.Helmholtz(
            domain, 2.0, BOUNDARY | {"inner": wall}, source=pw.PlaneWave(0.0), convention=convention
        )
        return problem.solve(pw.PlaneWaves(domain, 9))(points)

    assert field(Spring(3.0)) == pytest.approx(field(pw.Impedance(0, 3.0 / (2.0 * i))), rel=1e-9)


DEFAULT_FLAGS = {
    "mesh": ROOT / "meshes" / "scatterer.geo",
    "wavenumber": 35.0,
    "towards": 0.0,
    "tol": 1e-6,
    "output": Path("results"),
    "soft": ["obstacle"],
    "hard": [],
    "dtn": ["outer"],
    "absorbing": [],
}


@pytest.mark.parametrize(
    ("line", "changes"),
    [
        ("", {}),
        ("my.geo --output out", {"mesh": "my.geo", "output": Path("out")}),
        (
            "--wavenumber 2.5 --towards 90 --tol 1e-3",
            {"wavenumber": 2.5, "towards": 90, "tol": 1e-3},
        ),
        ("--soft keel 3 --dtn rim 4", {"soft": ["keel", 3], "dtn": ["rim", 4]}),
        ("--hard hull 3", {"hard": ["hull", 3], "soft": []}),
        ("--absorbing box 4", {"absorbing": ["box", 4], "dtn": []}),
    ],
)
def test_the_flags_of_the_scattering_demo(line, changes, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["scattering.py", *line.split()])
    options = runpy.run_path(str(ROOT / "demos" / "scattering.py"))["command_line"]()
    assert {flag: getattr(options, flag) for flag in DEFAULT_FLAGS} == DEFAULT_FLAGS | changes


@pytest.mark.parametrize(
    ("new", "found"),
    [
        (lambda a, b=1, *, c=2: 0, []),
        (lambda a, b=1, *, d=0, c=2: 0, []),
        (lambda a, b=1, d=0, *, c=2: 0, []),
        (lambda a, b=1: 0, ["c is gone"]),
        (lambda a, *, b=1, c=2: 0, ["b has become keyword-only"]),
        (lambda a, b=3, *, c=2: 0, ["b has another default"]),
        (lambda a, b, *, c=2: 0, ["b has another default"]),
        (lambda b, a, *, c=2: 0, ["b has another default", "the order has changed"]),
        (lambda a, d=0, b=1, *, c=2: 0, ["d takes the place of another"]),
        (lambda a, b=1, *, c=2, d: 0, ["d is new and required"]),
    ],
)
def test_only_optional_parameters_may_be_added(new, found):
    assert breaks(lambda a, b=1, *, c=2: 0, new) == found
