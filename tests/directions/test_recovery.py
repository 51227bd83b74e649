"""Finding the directions of a sum of waves with no start."""

import numpy as np
import pytest

import dolfinx_pwdg as pw

import problems as paper


def recovered(k, angles, amplitudes, **options):
    exact = paper.plane_waves(k, angles, amplitudes)
    u = pw.recover_directions(paper.dirichlet_problem(paper.square(2), k, exact), **options)
    return u.space.directions, u.error(exact)


@pytest.mark.parametrize("M", [1, 2, 7, 19, pytest.param(20, marks=pytest.mark.parallel)])
def test_the_papers_sums(M):
    directions, error = recovered(12, paper.SUM_ANGLES[:M], paper.SUM_AMPLITUDES[:M])
    assert error < 1e-12
    assert directions == pytest.approx(np.sort(paper.SUM_ANGLES[:M]), abs=1e-9)


@pytest.mark.parametrize(("k", "M"), [(12, 5), (12, 13), (12, 20), (40, 40), (1, 3), (9 - 1j, 6)])
def test_random_sums(k, M):
    directions, error = recovered(k, *paper.random_sum(np.random.default_rng(M), M))
    assert len(directions) == M and error < 1e-11


@pytest.mark.parametrize("count", [None, 4])
def test_evanescent_members(count):
    angles = np.array([0.5 + 0.4j, 2.0, 3.5 - 0.2j, 5.0])
    directions, error = recovered(12, angles, np.ones(4), evanescent=True, count=count)
    assert error < 1e-12 and directions == pytest.approx(angles, abs=1e-9)


@pytest.mark.parallel
def test_two_materials():
    problem, exact = paper.transmission(paper.square(2), 12, 29)
    u = pw.recover_directions(problem, evanescent=True)
    assert len(u.space.directions) == 3 and u.error(exact) < 1e-12


def test_the_papers_dictionary_adds_one_wave_for_each_problem():
    domain = paper.square(2)
    fields = [
        paper.plane_waves(12, paper.SUM_ANGLES[:M], paper.SUM_AMPLITUDES[:M]) for M in (1, 2, 3)
    ]
    problems = [paper.dirichlet_problem(domain, 12, field) for field in fields]
    u = pw.recover_directions(problems, strategy="dictionary")
    assert len(u.space.directions) == 3 and u.error(fields[-1]) < 1e-12


@pytest.mark.parallel
@pytest.mark.many_solves
def test_a_field_that_is_no_finite_sum_is_reported():
    problem = paper.dirichlet_problem(paper.square(1), 6, paper.hankel_sources(6, (-1.3, 0.3)))
    with pytest.raises(pw.ConvergenceError, match="no finite sum") as caught:
        pw.recover_directions(problem)
    assert f"{caught.value.solution.relative_residual:.1e}" in str(caught.value)
    with pytest.warns(UserWarning, match="no finite sum"):
        assert len(pw.recover_directions(problem, 3).space.directions) == 3


def noisy_problem(M, noise):
    rng = np.random.default_rng(M)
    angles, amplitudes = paper.random_sum(rng, M)
    exact = paper.plane_waves(12, angles, amplitudes)

    def measured(x):
        return exact(x) + noise * np.sin(1e6 * x[0] + 2.3e6 * x[1] ** 2)

    return paper.dirichlet_problem(paper.square(2), 12, measured), np.sort(angles % (2 * np.pi))


@pytest.mark.parametrize(("M", "noise"), [(3, 1e-2), (7, 1e-4), (4, 1e-7)])
def test_the_count_is_found_from_the_noise_floor(M, noise):
    problem, angles = noisy_problem(M, noise)
    with pytest.warns(UserWarning, match=f"Found {M} waves, at the angles.*noise floor"):
        u = pw.recover_directions(problem)
    assert u.space.directions == pytest.approx(angles, abs=3 * noise)


def test_too_small_a_count_is_not_blamed_on_the_noise():
    with pytest.warns(UserWarning, match="no finite sum.*2 waves.*Leave out count"):
        pw.recover_directions(noisy_problem(3, 1e-4)[0], 2)
