"""A few of the seeded problems of ``make hunt``, and its verdicts."""

import pytest

import dolfinx_pwdg as pw
from dolfinx_pwdg.tolerance.elements.plan import ElementPlan

from hunt import trial
from hunt.__main__ import main, row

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
    """Here the poles refuse every problem, but with --cells they are never asked."""

    def refuse(model, run):
        raise pw.ConvergenceError("No pole fits.")

    monkeypatch.setattr(ElementPlan, "first", refuse)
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
