"""Pictures show the field that was solved."""

import numpy as np
import pytest

import dolfinx_pwdg as pw
from dolfinx_pwdg.output.pixels import pixels_of
from dolfinx_pwdg.output.raster import Box
from dolfinx_pwdg.output.surface import Surface

from known_fields import WAVES, solved
from problems import triangles


def read_picture(path):
    from PIL import Image

    return np.asarray(Image.open(path).convert("RGB")).astype(int)


@pytest.mark.parallel
def test_picture_shows_the_field_the_right_way_up(shared_tmp):
    domain = pw.Domain(triangles([(0, 0), (1, 0), (1, 1), (0, 1)], [(0, 1, 2), (0, 2, 3)]))
    u = solved(domain)
    u.plot(shared_tmp / "plain.png", part="imag")
    u.plot(shared_tmp / "lines.png", part="imag", mesh=True, directions=True)
    plain, lines = read_picture(shared_tmp / "plain.png"), read_picture(shared_tmp / "lines.png")
    rows, columns = np.mgrid[100:1150:50, 200:1250:50].reshape(2, -1)
    exact = WAVES(np.array([columns - 180, 1150 - rows]) / 1100).imag
    redness = plain[rows, columns, 0] - plain[rows, columns, 2]
    assert (np.sign(redness) == np.sign(exact))[np.abs(exact) > 0.1].all()
    assert 0.002 < (plain != lines).any(axis=2).mean() < 0.1


def test_a_point_source_does_not_wash_out_the_picture(radiator, tmp_path):
    radiator[0].plot(tmp_path / "source.png")
    picture = read_picture(tmp_path / "source.png")[50:1150, 180:1280]
    assert np.median(np.ptp(picture, axis=2)) > 40


def test_pixels_reproduce_a_linear_field_and_leave_no_cracks():
    from scipy.spatial import Delaunay

    rng = np.random.default_rng(0)
    points = np.append(rng.uniform(0, 2, 300) + 1j * rng.uniform(0, 1, 300), [0, 2, 2 + 1j, 1j])
    cells = Delaunay(np.stack([points.real, points.imag], axis=1)).simplices
    surface = Surface(points, cells, points, points)
    image = pixels_of(surface, points, Box(0, 3 + 1j), 90)
    centers = (np.arange(90) + 0.5 + 1j * (np.arange(30)[:, None] + 0.5)) / 30
    assert np.allclose(image[:, :60], centers[:, :60]) and np.isnan(image[:, 61:]).all()


def test_without_a_display_or_a_path_there_is_a_warning(scattering, monkeypatch):
    import pyvista

    monkeypatch.setattr(pyvista, "OFF_SCREEN", False)
    monkeypatch.setattr("sys.platform", "linux")
    monkeypatch.delenv("DISPLAY", raising=False)
    monkeypatch.delenv("WAYLAND_DISPLAY", raising=False)
    with pytest.warns(UserWarning, match="no display"):
        scattering[0].plot_far_field()
