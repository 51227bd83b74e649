"""The routes of solve(tol): fundamental solutions on subdomains, and plane waves on cells."""

import pytest

# Options for PETSc, even none, ask for a sparse system, and so for cells.
ON_CELLS = {"petsc_options": {}}


@pytest.fixture(params=[{}, ON_CELLS], ids=["elements", "cells"])
def route(request):
    """The arguments of `solve` or `sweep` that start it on each route in turn."""
    return request.param


def fell_back(u):
    """Whether the history shows that cells took over from subdomains."""
    return any(
        "fell back from fundamental solutions to plane waves" in step.reason for step in u.history
    )


def on_subdomains(problem, tol):
    """The solution, which must have been found on subdomains."""
    u = problem.solve(tol=tol)
    assert not fell_back(u), u.history
    return u
