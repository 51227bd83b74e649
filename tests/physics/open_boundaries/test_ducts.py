"""Ducts: modes that enter and leave through straight cuts."""

import numpy as np
import pytest

import dolfinx_pwdg as pw

from open_problems import SIGN, at, box, complex_points, on_x, on_y, point_field, polygons

HARD, SOFT = pw.Neumann(), pw.Dirichlet()
ENDS = {"in": pw.DtN(), "out": pw.DtN()}


def straight(turn=0.0, width=0.5):
    tags = [on_x("in", 0), on_x("out", 1), on_y("floor", 0), on_y("roof", width)]
    return polygons({"air": box(0, 1, 0, width)}, tags, turn=turn)


def step(gap=0.2):
    """A duct of width 0.4 that opens into one of width 1."""
    corners = [-gap, gap, gap + 1j, 1j, 0.4j, -gap + 0.4j]
    return polygons({"air": corners}, [on_x("in", -gap), on_x("out", gap)], 0.4)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("floor", "roof", "shape", "convention"),
    [
        (HARD, HARD, lambda y: (np.cos(2 * np.pi * y), 2 * np.pi), "+iwt"),
        (SOFT, SOFT, lambda y: (np.sin(4 * np.pi * y), 4 * np.pi), "-iwt"),
        (HARD, SOFT, lambda y: (np.sin(3 * np.pi * (0.5 - y)), 3 * np.pi), "+iwt"),
    ],
)
def test_a_mode_passes_through_a_straight_duct(floor, roof, shape, convention, route):
    def exact(x):
        z = complex_points(x) * np.exp(-0.7j)
        across, cut_off = shape(z.imag)
        return 2j * across * np.exp(SIGN[convention] * 1j * np.sqrt(14**2 - cut_off**2) * z.real)

    boundary, source = {"floor": floor, "roof": roof, **ENDS}, pw.Mode("in", 1, 2j)
    problem = pw.Helmholtz(straight(0.7), 14, boundary, source=source, convention=convention)
    u = problem.solve(tol=1e-6, **route)
    assert u.error(exact) < 1e-6
    beyond = np.array([-3 + 0.1j, 4 + 0.3j]) * np.exp(0.7j)
    assert at(u, beyond) == pytest.approx(exact([beyond.real, beyond.imag]), abs=1e-5)
    assert np.isnan(at(u, (4 + 0.6j) * np.exp(0.7j)))
    out, delay = u.modes("out"), np.exp(SIGN[convention] * 1j * np.sqrt(196 - shape(0)[1] ** 2))
    assert out.powers == pytest.approx(1.0 * (out.orders == 1), abs=1e-5)
    assert out.amplitudes[1] == pytest.approx(2j * delay, abs=1e-5)
    assert np.abs(at(u.scattered, beyond)).max() < 1e-5


def by_mode_matching(k, narrow=0.4, terms=600):
    """The amplitudes of the plane modes that leave `step`, at its step, under exp(−iωt)."""
    p, q = np.arange(terms * narrow) * np.pi / narrow, np.arange(terms) * np.pi
    y, w = np.polynomial.legendre.leggauss(2 * terms)
    y, w = narrow * (y + 1) / 2, narrow * w / 2
    overlaps = np.cos(np.outer(q, y)) * w @ np.cos(np.outer(y, p))
    small, large = np.sqrt(k**2 - p**2 + 0j), np.sqrt(k**2 - q**2 + 0j)
    onwards = overlaps * small / (large / (1 + (q > 0)))[:, None]
    back = overlaps.T @ onwards / (narrow / (1 + (p > 0)))[:, None]
    incident = np.eye(len(p))[0]
    reflected = np.linalg.solve(back + np.eye(len(p)), back @ incident - incident)
    return reflected[0], (onwards @ (incident - reflected))[0]


@pytest.mark.parametrize("gap", [0.3, 0.01])
def test_a_step_agrees_with_mode_matching_however_near_the_cuts(gap, route):
    problem = pw.Helmholtz(
        step(gap), 5, {**ENDS, ...: HARD}, source=pw.Mode("in"), convention="-iwt"
    )
    u = problem.solve(tol=1e-5, **route)
    found = [u.modes(tag).amplitudes[0] * np.exp(-10j * gap) for tag in ENDS]
    assert found == pytest.approx(by_mode_matching(5), abs=3e-5)


@pytest.mark.parametrize("seed", range(3))
def test_a_junction_conserves_power_and_is_reciprocal(seed):
    rng = np.random.default_rng(seed)
    a, b, c, k = rng.uniform([0.3, 0.3, 0.3, 4], [0.6, 0.6, 0.6, 14])
    corners = [-0.2, 1, 1 + 1j * b, c + 1j * b, c + 1j, 1j, 1j * a, -0.2 + 1j * a]
    tags = [on_x("west", -0.2), on_x("east", 1), on_y("north", 1)]
    boundary = {tag: pw.DtN() for tag, _ in tags} | {...: HARD}
    widths = {"west": a, "east": b, "north": c}
    modes = [(tag, m) for tag, width in widths.items() for m in range(int(k * width / np.pi) + 1)]
    problem = pw.Helmholtz(polygons({"air": corners}, tags, turn=rng.uniform(0, 6)), k, boundary)
    solutions = problem.sweep([pw.Mode(*mode) for mode in modes], tol=1e-7)
    powers = np.array([np.concatenate([u.modes(t).powers for t in widths]) for u in solutions])
    assert powers.sum(axis=1) == pytest.approx(1, abs=1e-6)
    assert powers == pytest.approx(powers.T, abs=1e-6)


def test_a_point_source_in_a_duct_is_its_sum_of_modes(route):
    u = pw.Helmholtz(straight(), 9, {**ENDS, ...: HARD}, source=pw.PointSource((0.1, 0.2)))
    u, z = u.solve(tol=1e-6, **route), np.array([0.5 + 0.1j, 0.9 + 0.4j, -1 + 0.3j])
    cut_offs = 2 * np.pi * np.arange(40)[:, None]
    beta = np.sqrt(81 - cut_offs**2 + 0j).conj()
    shapes = (2 + 2 * (cut_offs > 0)) * np.cos(0.2 * cut_offs) * np.cos(cut_offs * z.imag)
    exact = (shapes * np.exp(-1j * beta * np.abs(z.real - 0.1)) / (2j * beta)).sum(axis=0)
    assert at(u, z) == pytest.approx(exact, abs=1e-6)
    assert u.modes("in").powers.sum() == pytest.approx(0.5, abs=1e-5)
    assert at(u.scattered, z) == pytest.approx(exact - point_field(9, 0.1 + 0.2j, z), abs=1e-6)


def test_a_mode_at_its_cut_off_is_solved_or_named():
    boundary = {**ENDS, ...: HARD}
    u = pw.Helmholtz(step(), np.pi, boundary, source=pw.Mode("in")).solve(tol=1e-6)
    near = pw.Helmholtz(step(), np.pi * (1 + 1e-12), boundary, source=pw.Mode("in")).solve(tol=1e-6)
    assert u.error(near) < 1e-4
    assert u.modes("in").powers.sum() + u.modes("out").powers.sum() == pytest.approx(1, abs=1e-5)
    with pytest.raises(ValueError, match="does not propagate.*cut-off"):
        pw.Helmholtz(step(), np.pi, boundary, source=pw.Mode("out", 1))
    # With nothing to scatter it, the mode at its cut-off is a resonance.
    with pytest.raises(pw.ConvergenceError, match="cut-off"):
        pw.Helmholtz(straight(), 2 * np.pi, boundary, source=pw.PointSource((0.5, 0.1))).solve()


@pytest.mark.parallel
def test_ducts_that_do_not_fit():
    slanted = polygons({"air": [0, 1, 1.2 + 0.5j, 0.5j]}, [on_x("in", 0), on_x("out", 1.1)])
    with pytest.raises(ValueError, match="'out' is slanted.*right angles"):
        pw.Helmholtz(slanted, 5, {**ENDS, ...: HARD})
    with pytest.raises(ValueError, match="'in'.*'roof'.*neither Dirichlet nor Neumann.*PML"):
        pw.Helmholtz(straight(), 5, {**ENDS, "floor": HARD, "roof": pw.Impedance()})
    with pytest.raises(ValueError, match="'roof' is no cut"):
        pw.Helmholtz(straight(), 5, {**ENDS, ...: HARD}, source=pw.Mode("roof"))
    with pytest.raises(ValueError, match="no way in.*Mode"):
        pw.Helmholtz(straight(), 5, {**ENDS, ...: HARD}, source=pw.PlaneWave(0))
    u = pw.Helmholtz(straight(), 5, {**ENDS, ...: HARD}, source=pw.Mode("in")).solve(tol=1e-2)
    with pytest.raises(ValueError, match="u.modes"):
        u.far_field(0.0)
