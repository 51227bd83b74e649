"""A few of the seeded problems of ``make hunt``, and its verdicts."""

from contextlib import suppress

import numpy as np
import pytest

import dolfinx_pwdg as pw
from dolfinx_pwdg.refinement.subdomains.plan import SubdomainPlan

from hunt import trial
from hunt.__main__ import main, row
from hunt.case import Wall
from hunt.cylinders import Cylinder, scattering
from hunt.stacks import Flat, Round, Stack, total_field

# Quick ones, each of another family.
SEEDS = (13, 1, 15, 29, 4, 5, 6, 33, 8, 9, 10, 11, 25, 10272, 10273, 10274, 10275)


@pytest.mark.parametrize("seed", SEEDS, ids=lambda seed: f"{trial.family_of(seed).__name__}-{seed}")
@pytest.mark.parametrize("cells", [False, True], ids=["elements", "cells"])
def test_the_true_error_is_within_tol(seed, cells):
    outcome = trial.attempt(seed, cells=cells)
    assert outcome.status == "ok", str(outcome)


def test_every_moderate_family_has_a_seed():
    assert {trial.family_of(seed) for seed in SEEDS} == {*trial.FAMILIES, *trial.OPEN_FAMILIES}


@pytest.mark.parametrize(("flags", "share"), [([], "100%"), (["--cells"], "0%")])
def test_the_share_that_fell_back_is_reported(flags, share, monkeypatch, capsys):
    """Fundamental solutions refuse every problem here, but --cells never asks them."""

    def refuse(model, run):
        raise pw.ConvergenceError("No source point fits.")

    monkeypatch.setattr(SubdomainPlan, "first", refuse)
    assert main(["9", "--seconds", "0", *flags]) == 0
    assert capsys.readouterr().out.splitlines()[-2].split()[-2] == share


def test_the_share_of_single_solves_is_reported():
    outcomes = [trial.Outcome(0, solves=count) for count in (0, 1, 2, 3)]
    assert row("all", outcomes).split()[-3] == "25%"


def test_a_field_that_is_off_by_twice_tol_fails_the_hunt(monkeypatch, capsys):
    case, frame, tol = trial.draw(9)
    exact = case.exact
    case.exact = lambda z: (1 + 2 * tol) * exact(z)
    monkeypatch.setattr(trial, "draw", lambda seed: (case, frame, tol))
    assert main(["9", "--seconds", "0"]) == 1
    assert capsys.readouterr().out.startswith("miss")


def test_a_solver_that_refuses_everything_fails_the_hunt(capsys):
    assert main(["9", "--seconds", "0", "--max-dim", "5"]) == 1
    assert capsys.readouterr().out.startswith("refused")


@pytest.mark.parametrize(("refusals", "code"), [(2, 0), (3, 1)])
def test_two_in_a_hundred_may_be_refused(refusals, code, monkeypatch):
    def attempt(seed, *_, **__):
        return trial.Outcome(seed, "refused" if seed < refusals else "ok")

    monkeypatch.setattr("hunt.__main__.attempt", attempt)
    assert main(["0:100"]) == code


def test_a_solve_that_never_ends_is_refused(monkeypatch):
    def spin(*_, **__):
        while True:
            with suppress(Exception):
                sum(range(1000))

    monkeypatch.setattr(pw.Helmholtz, "solve", spin)
    outcome = trial.attempt(9, seconds=0.1)
    assert outcome.status == "refused"
    assert "took more than" in outcome.details


@pytest.mark.parametrize("first", [1000, 10_400, 50_000, 10**9])
def test_any_run_of_seeds_holds_every_family(first):
    seeds = range(first, first + len(trial.ROTATION))
    assert {trial.family_of(seed) for seed in seeds} == set(trial.ALL_FAMILIES)
    assert all(0 < trial.draw(seed)[2] < 1 for seed in seeds)


@pytest.mark.parametrize("source", [None, 1.3])
@pytest.mark.parametrize("core", [None, Wall("dirichlet"), Wall("impedance", 0.1 - 3j)])
def test_a_round_stack_agrees_with_the_series_in_bessel_functions(core, source):
    metal, glass = (0.1 + 4j, -1.2 + 0.05j), (5.0, 2.0)
    stack = Stack(3.0, [(*metal, 0.1), (*glass, 0.2)], core)
    fills, radii = [glass, metal], [0.4, 0.5]
    if core:
        fills, radii = [core, *fills], [0.2, *radii]
    exact, _ = scattering(3.0, [Cylinder(0, radii, fills)], 0.0, source)
    levels, angles = np.array([0.9, 0.51, 0.45, 0.3, 0.21]), np.linspace(0, 6, 7)
    u = total_field(Round(0.5), stack, source, 3000, levels, angles)
    assert abs(u - exact(np.outer(levels, np.exp(1j * angles)))).max() < 1e-12


@pytest.mark.parametrize("shape", [Round(0.5), Round(-0.5), Flat(None, 0.3), Flat(0.7, 0.3)])
def test_the_field_beside_a_reactive_wall_meets_its_condition(shape):
    """The surface wave is of order 60 or more, and the source is near enough to excite it."""
    k, admittance, step = 2.0, 0.1 - 100j, 1e-7
    stack, levels = (
        Stack(k, [], Wall("impedance", admittance)),
        shape.face + step * np.array([2, 1]),
    )
    upper, lower = total_field(shape, stack, shape.face + 0.02, 2000, levels, np.linspace(0, 1, 9))
    slope = (upper - lower) / step
    assert abs(slope + 1j * k * admittance * (lower - step * slope)).max() < 1e-3 * abs(slope).max()


@pytest.mark.parametrize(
    "seed",
    [71732, 70369, 51111, 51595, 20173, 50300, 61009, 61041],
    ids=[
        "a lining that a coarse space does not show",
        "an error that falls for another cause",
        "a resonance that sharpens slowly",
        "a sample of the norm beside a source",
        "a resonance whose error grows at first",
        "a plasmon on its resonance",
        "a net flux far below a wavelength",
        "a thin wire far from the origin",
    ],
)
def test_problems_that_a_simpler_estimate_would_miss(seed):
    outcome = trial.attempt(seed)
    assert outcome.status == "ok", str(outcome)
