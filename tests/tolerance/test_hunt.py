"""A few of the seeded problems of ``make hunt``, and its verdicts."""

import pytest
from hunt import trial
from hunt.__main__ import main

# Quick ones, each of another family.
SEEDS = (13, 1, 15, 29, 4, 5, 6, 33, 8, 9, 11, 25)


@pytest.mark.parametrize("seed", SEEDS, ids=lambda seed: f"{trial.family_of(seed).__name__}-{seed}")
def test_the_true_error_is_within_tol(seed):
    outcome = trial.attempt(seed)
    assert outcome.status == "ok", str(outcome)


def test_a_field_that_is_off_by_twice_tol_fails_the_hunt(monkeypatch, capsys):
    case, frame, tol = trial.draw(9)
    exact = case.exact
    case.exact = lambda z: (1 + 2 * tol) * exact(z)
    monkeypatch.setattr(trial, "draw", lambda seed: (case, frame, tol))
    assert main(["9"]) == 1
    assert capsys.readouterr().out.startswith("miss")


def test_a_refusal_is_reported_and_is_no_miss(capsys):
    assert main(["9", "--max-dim", "5"]) == 0
    assert capsys.readouterr().out.startswith("refused")
