"""The choice of local spaces by ``waves=``, and several kinds of space in one system."""

import logging

import numpy as np
import pytest
from scipy import special

import dolfinx_pwdg as pw
from dolfinx_pwdg.spaces.local_space import LocalSpace

from meshing import tagged

K = {1: 5.0, 2: 8.0, 3: 5.0}
ALONG = 3.0


def layered_wave(x):
    """A plane wave that crosses a slab at 0.25 < x < 0.75, by transfer matrices."""
    u, slope = np.ones(x.shape[1], complex), np.full(x.shape[1], 4j)
    for start, stop, k in zip((0, 0.25, 0.75), (0.25, 0.75, 1), K.values(), strict=True):
        rate, d = np.sqrt(k**2 - ALONG**2), np.clip(x[0], start, stop) - start
        cos, sin = np.cos(rate * d), np.sin(rate * d)
        u, slope = u * cos + slope * sin / rate, slope * cos - u * rate * sin
    return u * np.exp(1j * ALONG * x[1])


def slab(wavenumbers=K, **options):
    cells = {
        1: lambda x: x[0] < 0.25,
        2: lambda x: abs(x[0] - 0.5) < 0.25,
        3: lambda x: x[0] > 0.75,
    }
    domain = tagged((4, 2), cells=cells)
    return pw.Helmholtz(domain, wavenumbers, pw.Dirichlet(layered_wave), **options)


def disk(**options):
    boundary = {"inner": pw.Neumann(), "outer": options.pop("outer", pw.DtN())}
    return pw.Helmholtz(pw.annulus(0.5, 1, 8), 4.0, boundary, source=pw.PlaneWave(0.0), **options)


class Bessel(LocalSpace):
    name = "Bessel functions"

    def traces(self, functional):
        k, z = self.subdomain.wavenumber, (functional.points - self.subdomain.center)[:, None]
        m = np.arange(-1, self.count + 1) - self.count // 2
        f = special.jv(m, k * abs(z)) * np.exp(1j * m * np.angle(z))
        lower, higher = k / 2 * f[:, :-2], k / 2 * f[:, 2:]
        return functional.of(f[:, 1:-1], lower - higher, 1j * (lower + higher))


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("waves", "names"),
    [
        ("auto", ["fundamental solutions"]),
        ("fundamental", ["fundamental solutions"]),
        ("equispaced", ["plane waves"]),
        ({2: "equispaced"}, ["fundamental solutions", "plane waves"]),
        ({1: "equispaced", 2: Bessel}, ["fundamental solutions", "plane waves", "Bessel"]),
    ],
    ids=["auto", "fundamental", "equispaced", "two kinds", "three kinds"],
)
def test_each_choice_meets_tol_and_is_named(waves, names):
    u = slab().solve(tol=1e-5, waves=waves)
    assert u.error(layered_wave) < 1e-5
    for name in ("fundamental solutions", "plane waves", "Bessel"):
        assert (name in repr(u)) == (name in u.history[-1].functions) == (name in names)


@pytest.mark.parallel
def test_all_three_kinds_of_space_in_one_system_and_in_one_file(shared_tmp):
    u = slab(K | {2: lambda x: K[2] + 0 * x[0]}).solve(tol=1e-5, waves={3: "equispaced"})
    u.save(shared_tmp / "u.pwdg")
    for v in (u, pw.load(shared_tmp / "u.pwdg")):
        assert v.error(layered_wave) < 1e-5
        assert all(name in repr(v) for name in ("fundamental", "Lagrange", "plane waves"))


def test_plane_waves_beside_another_space_obey_a_dtn_circle():
    u, v = disk().solve(tol=1e-3, waves={...: "equispaced"}), disk().solve(tol=1e-6)
    assert u.error(v) < 1e-3
    angles = np.linspace(0, 3, 7)
    assert np.abs(u.far_field(angles) - v.far_field(angles)).max() < 3e-3


def test_a_space_of_ones_own_is_not_saved_and_says_so(tmp_path):
    with pytest.raises(ValueError, match="Bessel functions cannot be saved"):
        slab().solve(tol=1e-2, waves={2: Bessel}).save(tmp_path / "u.pwdg")
    assert not list(tmp_path.iterdir())


@pytest.mark.parallel
def test_petsc_options_tune_the_system_that_couples_subdomains():
    options = {"ksp_type": "gmres", "pc_type": "none", "ksp_gmres_restart": 400}
    u = slab().solve(tol=1e-4, waves="fundamental", petsc_options=options)
    assert u.error(layered_wave) < 1e-4 and "fundamental" in repr(u)
    with pytest.raises(pw.ConvergenceError, match="ksp_max_it"):
        slab().solve(tol=1e-4, waves="fundamental", petsc_options=options | {"ksp_max_it": 2})


def test_options_without_waves_still_mean_plane_waves_on_cells():
    assert "plane waves" in repr(slab().solve(tol=1e-2, petsc_options={}))
    assert "fundamental" in repr(slab().solve(tol=1e-2, petsc_options={}, waves="auto"))


@pytest.mark.parametrize(
    ("posed", "given", "words"),
    [
        ({}, {"method": "least_squares"}, "method="),
        ({}, {"method": "galerkin"}, "method="),
        ({"flux": pw.Flux(alpha=1.0)}, {}, "Flux"),
        ({}, {"petsc_options": {"ksp_rtol": 1e-8}}, "petsc_options"),
        ({"outer": pw.DtN(modes=9)}, {}, "modes="),
    ],
)
def test_an_idle_argument_warns_if_the_space_was_chosen(posed, given, words):
    with pytest.warns(UserWarning, match=f"{words}.* no effect"):
        disk(**posed).solve(tol=1e-2, waves="fundamental", **given)


@pytest.mark.filterwarnings("error")
def test_an_idle_argument_is_only_logged_otherwise(caplog):
    with caplog.at_level(logging.INFO, "dolfinx_pwdg"):
        disk().solve(tol=1e-2, method="least_squares")
    assert "has no effect" in caplog.text
    disk().solve(tol=1e-2, waves="fundamental")


def test_both_sweeps_take_the_choice():
    [u] = disk().sweep([pw.PlaneWave(1.0)], tol=1e-2, waves="equispaced")
    [v] = pw.sweep_frequencies(lambda _: disk(), [1], tol=1e-2, waves="equispaced")
    assert "plane waves" in repr(u) and "plane waves" in repr(v)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"waves": "poles"}, "waves must be"),
        ({"waves": {2: 7}}, "waves must be"),
        ({"waves": {"glass": "auto"}}, "Unknown cell tag"),
    ],
)
def test_a_bad_choice_is_refused(arguments, words):
    with pytest.raises(ValueError, match=words):
        slab().solve(**arguments)


def test_a_space_and_a_choice_exclude_each_other():
    problem = slab()
    with pytest.raises(ValueError, match="not both"):
        problem.solve(pw.PlaneWaves(problem.domain, 5), waves="auto")
