"""Pictures show the field that was solved."""

import numpy as np
import pytest

import dolfinx_pwdg as pw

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
    rows, columns = np.mgrid[50:1100:50, 50:1100:50].reshape(2, -1)
    exact = WAVES(np.array([columns - 30, 1130 - rows]) / 1100).imag
    redness = plain[rows, columns, 0] - plain[rows, columns, 2]
    assert (np.sign(redness) == np.sign(exact))[np.abs(exact) > 0.1].all()
    assert 0.002 < (plain != lines).any(axis=2).mean() < 0.1


def test_a_point_source_does_not_wash_out_the_picture(radiator, tmp_path):
    radiator[0].plot(tmp_path / "source.png")
    picture = read_picture(tmp_path / "source.png")[30:-30, 30:1130]
    assert np.median(np.ptp(picture, axis=2)) > 40
