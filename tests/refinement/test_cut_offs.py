"""The limit at a cut-off or a Wood anomaly at which the solution is not unique."""

import numpy as np
import pytest

import dolfinx_pwdg as pw

from open_problems import at, layers

CELL = {"left": pw.Periodic("right"), ...: pw.DtN()}
DUCT = {"left": pw.DtN(), "right": pw.DtN(), ...: pw.Neumann()}
K = 2 * np.pi


def with_the_warning():
    return pytest.warns(UserWarning, match="cut-off.*limit from neighbouring wavenumbers")


@pytest.mark.parallel
def test_an_empty_cell_lets_a_wave_pass(route, shared_tmp):
    angles = -np.pi / 2, -np.pi / 3, -1.0  # Some orders graze at the first two.
    problem = pw.Helmholtz(layers([1, 0], half_width=1), K, CELL)
    with with_the_warning():
        solutions = problem.sweep(map(pw.PlaneWave, angles), tol=1e-6, **route)
    solutions[0].save(shared_tmp / "u.pwdg")
    z = np.array([0.3 + 0.2j, -0.9 + 0.9j, 4 - 30j])
    for angle, u in [
        *zip(angles, solutions, strict=True),
        (angles[0], pw.load(shared_tmp / "u.pwdg")),
    ]:
        assert at(u, z) == pytest.approx(np.exp(-1j * K * (z * np.exp(-1j * angle)).real), abs=2e-6)
        orders, _, powers = u.modes("bottom")
        assert powers == pytest.approx(1.0 * (orders == 0), abs=2e-6)
    assert "limit" in solutions[0].history[-1].reason and solutions[0].history[-1].error < 1e-6


@pytest.mark.parallel
def test_a_sweep_of_frequencies_passes_a_cut_off():
    duct = layers([0.5, 0])
    with with_the_warning():
        amplitudes = pw.sweep_frequencies(
            lambda k: pw.Helmholtz(duct, k, DUCT, source=pw.Mode("left")),
            values := np.array([6, K, 6.5]),
            tol=1e-5,
            measure=lambda u: u.modes("right").amplitudes[0],
        )
    assert amplitudes == pytest.approx(np.exp(-1j * values), abs=2e-5)


def test_the_limit_may_hold_the_mode_at_its_cut_off(route):
    """Each source excites it, and their difference leaves ``−|x − x₀| / 2`` of each."""
    sources = [pw.PointSource((-0.2, 0.1)), pw.PointSource((0.1, 0.1), -1)]
    with with_the_warning():
        u = pw.Helmholtz(layers([0.5, 0]), K, DUCT, source=sources).solve(tol=1e-4, **route)
    z, m = np.array([-0.45 + 0.05j, 0.4 + 0.45j, 3 + 0.4j]), np.arange(40)[:, None]
    beta = np.where(m == 1, 1, K * np.sqrt(1 - m**2 + 0j).conj())
    first, second = (
        np.where(m == 1, -x / 2, np.exp(-1j * beta * x) / (2j * beta))
        for x in (np.abs(z.real + 0.2), np.abs(z.real - 0.1))
    )
    shapes = (2 + 2 * (m > 0)) * np.cos(0.1 * K * m) * np.cos(K * m * z.imag)
    assert at(u, z) == pytest.approx((shapes * (first - second)).sum(axis=0), rel=1e-4)


@pytest.mark.filterwarnings("ignore:.*limit from neighbouring wavenumbers")
@pytest.mark.parametrize("tol", [1e-2, 1e-5])
def test_polynomials_give_the_limit_too(tol):
    problem = pw.Helmholtz(layers([0.5, 0]), lambda x: K + 0 * x[0], DUCT, source=pw.Mode("left"))
    assert problem.solve(tol=tol).error(lambda x: np.exp(-1j * K * (x[0] + 0.5))) < tol


@pytest.mark.parallel
def test_a_weakly_excited_cut_off_has_no_limit(route):
    problem = pw.Helmholtz(layers([0.5, 0]), K, DUCT, source=pw.PointSource((0, 0.2499)))
    with pytest.raises(pw.ConvergenceError, match="cut-off.*sources excite it"):
        problem.solve(tol=1e-2, **route)
