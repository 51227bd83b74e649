"""Close-ups, rays, and pictures of waves that are too short to draw."""

import numpy as np
import pytest

import dolfinx_pwdg as pw
from dolfinx_pwdg.output import picture, raster

import problems as paper
from open_problems import OPEN_PROBLEMS


@pytest.fixture
def drawn(monkeypatch):
    """Plots a solution on a small raster, and returns what rank 0 would have drawn."""
    monkeypatch.setattr(raster, "POINTS_ALONG", 150)
    monkeypatch.setattr("dolfinx_pwdg.field.viewing.present", lambda *_: None)

    def drawn(u, **options):
        calls = []
        monkeypatch.setattr(picture, "draw", lambda *arguments: calls.append(arguments))
        u.plot(**options)
        return u.space.domain.comm.bcast(calls)[0][:3]

    return drawn


def standing_wave(k):
    domain, angles = paper.square(1), np.array([0, np.pi])
    exact = paper.plane_waves(k, angles, np.array([0.5, 0.5]))
    problem = pw.Helmholtz(domain, k, pw.Dirichlet(exact))
    return problem.solve(pw.PlaneWaves(domain, angles))


@pytest.mark.parallel
def test_short_waves_are_drawn_as_their_mean_modulus(drawn):
    # The grid's step is nearly two wavelengths, so its own points would show one broad fringe.
    surface, view, _ = drawn(standing_wave(2 * np.pi * 75 + 1))
    assert "mean" in view.title
    assert surface.total.mean() == pytest.approx(2 / np.pi, rel=0.01)
    assert surface.total.std() < 0.03 * 2 / np.pi


@pytest.mark.parallel
def test_a_window_shows_the_waves_themselves(drawn):
    surface, view, lines = drawn(standing_wave(1000.0), window=(0.95, 1.05, 0, 0.04), mesh=True)
    shown = np.unique(surface.triangles)
    x = surface.points[shown].real
    assert view.title == "Re u" and (x.min(), x.max()) == pytest.approx((0.95, 1), abs=1e-3)
    assert np.allclose(surface.total[shown], np.cos(1000 * x))
    assert np.allclose(lines[0].segments, [[1, 1 + 0.04j]], atol=1e-6) or np.allclose(
        lines[0].segments, [[1 + 0.04j, 1]], atol=1e-6
    )
    assert not len(lines[1].segments)


@pytest.mark.parallel
def test_arrows_follow_the_rays_and_their_amplitudes(drawn):
    waves = paper.plane_waves(-100.0, np.array([0.5, 3.0]), np.array([1, 0.4]))
    u = paper.dirichlet_problem(paper.square(1), 100.0, waves).solve(tol=1e-4)
    lines = drawn(u, directions=True, window=(-0.4, 0.4, -0.02, 0.02))[2]
    shafts = np.diff(lines[-1].segments)[:, 0]
    longest = np.abs(shafts).max()
    for vector in (np.exp(0.5j), 0.4 * np.exp(3j)):
        assert np.isclose(shafts / longest, vector, atol=5e-3).sum() >= 17


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("window", "words"),
    [((0, 1), "window must"), ((1, 0, 0, 1), "window must"), ((5, 6, 0, 1), "outside the window")],
)
def test_bad_windows(drawn, window, words):
    with pytest.raises(ValueError, match=words):
        drawn(standing_wave(5.0), window=window)


def test_waves_too_short_to_draw_are_not_animated(tmp_path):
    with pytest.raises(ValueError, match="wavelengths wide.*window"):
        standing_wave(1000.0).animate(tmp_path / "waves.gif")


@pytest.mark.parallel
def test_a_window_shows_the_field_beyond_a_periodic_cell(drawn):
    problem, exact = OPEN_PROBLEMS["grating"]()
    surface, _, [outline] = drawn(problem.solve(tol=1e-5), window=(-2.2, 3.1, -1, 1))
    x = np.array([surface.points.real, surface.points.imag])
    assert surface.total == pytest.approx(exact(x), abs=1e-3)
    # Only the surface of the substrate is drawn, from edge to edge.
    assert np.abs(outline.segments.imag).max() < 1e-12
    assert np.abs(np.diff(outline.segments)).sum() == pytest.approx(5.3, rel=1e-4)
