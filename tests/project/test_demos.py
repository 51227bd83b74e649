"""Every demo runs, at a small size, and prints what it should."""

import re
import runpy
import sys

import numpy as np
import pytest
from mpi4py import MPI

from dolfinx_pwdg.output import raster

import report
from graded import ElasticCylinder, GradedDisk
from meshing import ROOT

EXPERIMENTS = runpy.run_path(str(ROOT / "demos/paper/reproduce.py"))["EXPERIMENTS"]


@pytest.fixture
def run(shared_tmp, monkeypatch, capsys):
    """Runs a demo in a new folder, and returns the numbers that rank 0 printed."""
    monkeypatch.chdir(shared_tmp)

    def run(script, *arguments):
        monkeypatch.setattr(sys, "argv", [script, *map(str, arguments)])
        runpy.run_path(str(ROOT / "demos" / script), run_name="__main__")
        printed = MPI.COMM_WORLD.bcast(capsys.readouterr().out)
        return [float(x) for x in re.findall(r"(?<= )[-+]?\d[\d.]*(?:e[-+]\d+)?", " " + printed)]

    return run


@pytest.mark.parallel
def test_scattering_from_a_users_mesh(run, shared_tmp):
    options = "--wavenumber 8 --towards 30 --tol 1e-4 --hard obstacle --output out"
    unknowns, residual, error, *_ = run(
        "scattering.py", ROOT / "meshes/ellipse.geo", *options.split()
    )
    assert 20 < unknowns < 100 and residual < 1e-3 and error < 1e-4
    written = {file.name for file in (shared_tmp / "out").iterdir()}
    assert written == {"field.png", "far_field.png", "far_field.csv", "field.vtu"}


def test_scattering_names_the_known_tags(run):
    with pytest.raises(SystemExit, match="hull.*obstacle"):
        run("scattering.py", "--hard", "hull")


def test_large_scatterer(run, shared_tmp, monkeypatch):
    monkeypatch.setattr(raster, "POINTS_ALONG", 200)
    _, error, angle, amplitude, _, by_optics, *_ = run("large_scatterer.py", 40)
    assert error < 1e-4 and abs(angle - 90) < 1 and amplitude == pytest.approx(by_optics, rel=0.02)
    assert len(list((shared_tmp / "results").glob("*.png"))) == 2


def test_room(run):
    bare, treated = run("room.py", 100)
    assert abs(bare - treated) > 0.1


def test_lens(run):
    _, _, brightness, scattering, absorption = run("lens.py", 8)
    assert brightness > 4 and scattering > 10 * absorption > 0


def test_silencer(run):
    _, loss, by_plane_waves, *_ = run("silencer.py", 2)
    assert loss == pytest.approx(by_plane_waves, rel=0.1)


def test_grating(run):
    share, _, imbalance = run("grating.py", 2)[-3:]
    assert 0.1 < share < 1 and imbalance < 1e-3


def test_barrier(run, monkeypatch):
    monkeypatch.setattr(raster, "POINTS_ALONG", 200)
    hard, lined = run("barrier.py", 100)
    assert 5 < hard < lined


def test_luneburg(run, monkeypatch):
    monkeypatch.setattr(raster, "POINTS_ALONG", 200)
    _, focus, brightness, scattering, extinction = run("luneburg.py", 8)
    exact = GradedDisk(8.0, 1.0, lambda r: 8 * np.sqrt(2 - r**2))
    assert brightness == pytest.approx(abs(exact([[focus], [0]])[0]) ** 2, abs=0.06)
    assert abs(focus - 1) < 0.2 and scattering == pytest.approx(extinction, rel=1e-5)


def test_shell(run, monkeypatch):
    monkeypatch.setattr(raster, "POINTS_ALONG", 200)
    echo, of_rigid, _ = run("shell.py")
    steel = 7850, np.sqrt(210e9 * 0.7 / (1.3 * 0.4) / 7850), np.sqrt(210e9 / 2.6 / 7850)
    exact = ElasticCylinder(2 * np.pi * 3900, 0.5, steel, (1000, 1480), bore=0.475)
    assert echo == pytest.approx(abs(exact.far_field(np.array([np.pi]))[0]), rel=1e-5)
    assert echo < of_rigid / 2


def test_beside_dolfinx(run):
    difference, supplied, absorbed = run("beside_dolfinx.py")
    assert difference < 1e-5 and supplied == pytest.approx(absorbed, rel=1e-5)


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_the_papers_experiments_agree(run, monkeypatch, name):
    monkeypatch.setattr(report, "QUICK", True)
    monkeypatch.setattr(report, "failures", [])
    assert run(f"paper/{name}.py") and not report.failures


def test_a_value_that_is_off_fails_the_run(monkeypatch):
    monkeypatch.setattr(report, "failures", [])
    report.agree("the error", 1.01, 1.0)
    with pytest.raises(SystemExit, match="the error"):
        report.finish()
