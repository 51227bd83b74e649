"""Animations, far-field plots and pictures of tags show what they should."""

import numpy as np
import pytest
from matplotlib.text import Text
from PIL import Image, ImageSequence

import dolfinx_pwdg as pw
from dolfinx_pwdg.geometry import tag_picture
from dolfinx_pwdg.output import far_field
from dolfinx_pwdg.tools import figures

from meshing import ROOT


@pytest.fixture
def drawn(monkeypatch):
    """The figures that are rendered, after a check that no text of theirs is cropped."""
    kept = []

    def keep(figure):
        image = figures.rendered(figure)
        box, page = figure.get_tightbbox(), figure.bbox_inches
        texts = [*figure.texts, *figure.legends, *(t for a in figure.axes for t in a.texts)]
        assert all(figure.bbox.contains(*p) for t in texts for p in t.get_window_extent().corners())
        assert page.x0 <= box.x0 and box.x1 <= page.x1
        kept.append(figure)
        return image

    for module in (far_field, tag_picture):
        monkeypatch.setattr(module, "rendered", keep)
    return kept


@pytest.mark.parametrize("convention", ["+iwt", "-iwt"])
def test_an_animated_wave_travels_towards_its_angle(convention, tmp_path):
    domain, wave = pw.read_mesh(ROOT / "meshes/square.geo"), pw.PlaneWave(0.0)
    problem = pw.Helmholtz(domain, np.pi, pw.Absorbing(), source=wave, convention=convention)
    problem.solve(tol=1e-3).animate(tmp_path / "wave.gif", frames=4)
    with Image.open(tmp_path / "wave.gif") as film:
        frames = [np.asarray(frame.convert("RGB"), float) for frame in ImageSequence.Iterator(film)]
    x = np.linspace(-1, 1, 550)
    # Pixels 90 to 640 of a row are one wavelength, and its crest is red.
    redness = np.array([frame[300, 90:640, 0] - frame[300, 90:640, 2] for frame in frames])
    crests = redness @ np.exp(1j * np.pi * x)
    assert np.allclose(crests / abs(crests), [1, 1j, -1, -1j], atol=0.05)


@pytest.mark.parallel
def test_the_far_field_plot_has_the_levels_and_its_title(scattering, drawn, shared_tmp):
    u = scattering[0]
    u.plot_far_field(shared_tmp / "pattern.png", decibels=60)
    angles, levels, title = u.space.domain.comm.bcast(
        drawn and (*drawn[0].axes[0].lines[0].get_data(), drawn[0].get_suptitle())
    )
    assert np.allclose(10 ** (levels / 20), abs(u.far_field(angles)))
    assert np.ptp(angles) == pytest.approx(2 * np.pi) and "Far field" in title and "180°" in title


@pytest.mark.parametrize(("first", "last"), [(0, 180), (-90, 90), (0, 90), (180, 360), (30, 210)])
def test_a_far_field_on_an_arc_is_drawn_as_a_sector(first, last, drawn, tmp_path):
    degrees = np.arange(1440) / 4
    inside = ((degrees - first) % 360 > 0) & ((degrees - first) % 360 < last - first)
    pattern = np.where(inside, 2 + np.cos(np.radians(5 * degrees)), np.nan)
    far_field.draw(pattern, 40, tmp_path / "arc.png")
    [axes] = drawn[0].axes
    assert (axes.get_thetamin(), axes.get_thetamax()) == pytest.approx((first, last))
    assert np.isfinite(axes.lines[0].get_ydata()).sum() == inside.sum()
    far_field.write_table(pattern, tmp_path / "arc.csv")
    table = np.genfromtxt(tmp_path / "arc.csv", delimiter=",", names=True)
    assert np.allclose(table["degrees"], degrees[inside])


def test_a_far_field_of_zero_is_drawn_as_such(drawn, tmp_path):
    far_field.draw(np.zeros(360), 40, tmp_path / "zero.png")
    assert "zero" in drawn[0].get_suptitle()


@pytest.mark.parallel
def test_the_picture_of_a_domain_names_each_tag_where_it_is(drawn, shared_tmp):
    domain = pw.read_mesh(ROOT / "meshes/room.geo")
    domain.plot(shared_tmp / "tags.png")
    places = {text.get_text(): text.get_position() for f in drawn for text in f.axes[0].texts}
    places = domain.comm.bcast(places)
    assert set(places) == {"'walls' (1)", "'absorber' (2)", "'air' (3)"}
    assert places["'absorber' (2)"][0] == pytest.approx(0)


@pytest.mark.parallel
def test_a_domain_without_tags_or_with_idle_ranks_is_drawn(drawn, shared_tmp):
    from problems import triangles

    domain = pw.Domain(triangles([(0, 0), (1, 0), (1, 1)], [(0, 1, 2)]))
    domain.plot(shared_tmp / "tags.png")
    assert "no tag" in domain.comm.bcast([t.get_text() for f in drawn for t in f.findobj(Text)])
