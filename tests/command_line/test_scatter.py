"""``python -m dolfinx_pwdg``: its answers against series, its files, and its refusals."""

import os
import re
import shlex
import subprocess
import sys

import numpy as np
import pytest
from mpi4py import MPI
from scipy.special import h2vp, hankel2, jv, jvp

import dolfinx_pwdg as pw
from dolfinx_pwdg.command_line.main import main

from meshing import ROOT

WORLD = MPI.COMM_WORLD


@pytest.fixture
def run(shared_tmp, monkeypatch, capsys):
    """Runs a command in a new folder; gives the exit status and what each rank printed."""
    monkeypatch.chdir(shared_tmp)
    if WORLD.rank == 0:
        (shared_tmp / "meshes").symlink_to(ROOT / "meshes")
    WORLD.Barrier()

    def run(line):
        status, message = 0, ""
        try:
            main(shlex.split(line))
        except SystemExit as end:
            status, message = (1, end.code) if isinstance(end.code, str) else (end.code, "")
        first, *others = WORLD.allgather("".join(capsys.readouterr()) + message)
        assert not any(others)
        return status, first

    return run


@pytest.fixture
def no_pictures(monkeypatch):
    for method in ("plot", "write"):
        monkeypatch.setattr(pw.Solution, method, lambda *_, **__: None)
    monkeypatch.setattr("dolfinx_pwdg.output.far_field.draw", lambda *_: None)


def disk_far_field(k, ratio, angles):
    """Of a disk of radius 0.5 on which each mode has ``∂r u = ratio(m) κ u``, under exp(+iωt)."""
    m, x = np.arange(-25, 26), k / 2
    a = -(jvp(m, x) - ratio(m) * jv(m, x)) / (h2vp(m, x) - ratio(m) * hankel2(m, x))
    return np.sqrt(2j / (np.pi * k)) * np.exp(1j * np.outer(angles, m)) @ a


def lossy(m, n=1.5 - 0.1j):
    return n / 2 * jvp(m, 2 * n) / jv(m, 2 * n)


@pytest.mark.parametrize(
    ("flags", "ratio"),
    [
        ("disk.geo --wavenumber 4 --soft obstacle", lambda m: 1e14),
        (f"disk.geo --wavelength {np.pi / 2} --hard 1 --dtn ...", lambda m: 0),
        (
            f"disk.geo --frequency 2 --speed {np.pi} --impedance obstacle=2-1i",
            lambda m: 1j / (2 - 1j),
        ),
        ("penetrable_disk.geo --wavenumber 4 --index disk=1.5-0.1j --density disk=2", lossy),
        ("disk.geo --wavenumber 4 --impedance 1=2+1j --convention -iwt", lambda m: 1j / (2 - 1j)),
        ("disk.geo --wavenumber 4 --hard obstacle --pml outer", lambda m: 0),
    ],
    ids=["soft", "hard", "impedance", "material", "convention", "pml"],
)
def test_the_far_field_is_that_of_the_series(flags, ratio, run, no_pictures):
    status, printed = run(f"scatter meshes/{flags} --angle -40 --tol 1e-7")
    table = np.genfromtxt("results/far_field.csv", delimiter=",", names=True)
    exact = disk_far_field(4, ratio, np.radians(table["degrees"] + 40))
    exact = exact.conj() if "-iwt" in flags else exact
    assert status == 0 and np.allclose(table["real"] + 1j * table["imag"], exact, atol=1e-6)
    assert np.allclose(10 ** (table["decibels"] / 20), table["abs"])
    width = float(re.search(r"scattering ([\d.]+)", printed)[1])
    assert width == pytest.approx(2 * np.pi * np.mean(abs(exact) ** 2), rel=1e-5)


@pytest.mark.parallel
def test_the_files(run, shared_tmp):
    flags = "--wavenumber 3 --hard obstacle --set lobe=0.3 --tol 1e-2 --save --output a/b"
    status, printed = run(f"scatter meshes/scatterer.geo {flags}")
    names = {"field.png", "field.vtu", "far_field.png", "far_field.csv", "solution.pwdg"}
    assert status == 0 and {file.name for file in (shared_tmp / "a/b").iterdir()} == names
    assert "obstacle: Neumann, the rest: DtN" in printed
    # The lobe along x now ends at 1.02.
    assert np.isnan(pw.load("a/b/solution.pwdg")([[1.01, 1.03], [0, 0]])).tolist() == [True, False]
    assert not list((ROOT / "meshes").glob(".*"))


def test_over_ground_the_far_field_is_that_of_the_body_and_its_image(run, no_pictures, shared_tmp):
    if WORLD.rank == 0:
        (shared_tmp / "bump.geo").write_text("""
            Point(1) = {0, 0, 0}; Point(2) = {0.5, 0, 0}; Point(3) = {0, 0.5, 0};
            Point(4) = {-0.5, 0, 0}; Point(5) = {-1, 0, 0}; Point(6) = {0, 1, 0};
            Point(7) = {1, 0, 0};
            Line(1) = {7, 2}; Circle(2) = {2, 1, 3}; Circle(3) = {3, 1, 4}; Line(4) = {4, 5};
            Circle(5) = {5, 1, 6}; Circle(6) = {6, 1, 7};
            Curve Loop(1) = {1:6}; Plane Surface(1) = {1};
            Physical Curve("ground") = {1:4}; Physical Surface("air") = {1}; MeshSize{:} = 0.5;
        """)
    assert run("scatter bump.geo --wavenumber 4 --hard ground --towards -60")[0] == 0
    table = np.genfromtxt("results/far_field.csv", delimiter=",", names=True)
    angles = np.radians(table["degrees"])
    exact = sum(disk_far_field(4, lambda m: 0, angles + sign * np.pi / 3) for sign in (1, -1))
    assert np.allclose(table["real"] + 1j * table["imag"], exact, atol=1e-5)
    assert table["degrees"][[0, -1]] == pytest.approx([0, 180], abs=0.3)


def test_a_closed_room_has_no_far_field(run, no_pictures):
    flags = "--wavenumber 1 --hard ... --impedance absorber=2 --point-source 1 1 --tol 1e-2"
    status, printed = run(f"scatter meshes/room.geo {flags}")
    assert status == 0 and "warning: No far field" in printed and "far_field.csv" not in printed


def test_a_picture_that_is_refused_does_not_cost_the_other_files(run, shared_tmp):
    flags = "--wavenumber 1 --soft obstacle --tol 1e-2 --window 0 0.1 0 0.1"  # in the body
    status, printed = run(f"scatter meshes/disk.geo {flags}")
    assert status == 1 and "No field.png" in printed and (shared_tmp / "results/field.vtu").exists()


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("flags", "status", "words"),
    [
        ("disk.geo", 1, "Nothing scatters.*'obstacle' .1., 'outer' .2.*'air'"),
        ("disk.geo --soft obstacle", 1, "Give --wavenumber"),
        ("disk.geo --soft obstacle --frequency 100", 1, "--speed"),
        ("disk.geo --wavenumber 2 --hard hull", 1, "'hull'.*'obstacle'"),
        ("disk.geo --wavenumber 2 --index core=2", 1, "'core'.*'air' .3..$"),
        ("disk.geo --wavenumber 2 --hard 1 --soft 1", 1, "named twice"),
        ("disk.geo --wavenumber 2 --hard 1 2", 1, "no way in"),
        ("disk.geo --wavenumber 2 --index air=2 --dtn outer", 1, "no condition.*'obstacle'"),
        ("disk.geo --wavenumber 2 --index air=2", 1, "were given --dtn.*'obstacle'"),
        ("disk.geo --wavenumber 2 --hard 1 --window 1 0 0 1", 1, "left < right"),
        ("disk.geo --wavenumber 2 --hard 1 --output meshes/disk.geo", 1, "another --output"),
        ("disk.geo --set radius=2", 1, "no such variable"),
        ("disk.msh --set radius=2", 1, "for a .geo"),
        ("none.geo", 1, "no mesh file"),
        ("disk.geo --wavenumber nan", 2, "no finite number"),
        ("disk.geo --wavenumber 2 --wavelength 3", 2, "not allowed"),
        ("disk.geo --impedance obstacle", 2, "TAG=NUMBER"),
        ("disk.geo --impedance obstacle=0", 2, "may not be 0"),
    ],
)
def test_a_refusal_is_one_line_and_writes_nothing(flags, status, words, run, shared_tmp):
    ended, printed = run(f"scatter meshes/{flags}")
    assert ended == status and re.fullmatch(f"error: .*{words}.*\n?", printed)
    assert not (shared_tmp / "results").exists()


def test_the_commands_of_the_manual(run, no_pictures, shared_tmp):
    page = (ROOT / "docs/command_line.md").read_text("utf-8")
    lines = re.findall(r"^python -m dolfinx_pwdg (.*)$", page, re.M)
    assert len(lines) > 2 and [run(line)[0] for line in lines] == [0] * len(lines)
    assert (shared_tmp / "results/tags.png").exists()
    flags = set(re.findall(r"--[a-z-]+", run("scatter --help")[1])) - {"--help"}
    assert flags == set(re.findall(r"--[a-z][a-z-]+", page))


@pytest.mark.skipif(WORLD.size > 1, reason="it starts a process")
def test_as_a_module(tmp_path):
    command = [sys.executable, "-m", "dolfinx_pwdg", "scatter", ROOT / "meshes/disk.geo"]
    ended = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert ended.returncode == 1 and re.fullmatch("error: .*'obstacle'.*\n", ended.stderr)


def test_a_reader_that_leaves_early_does_not_cost_the_files(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    flags = ["--wavenumber", "2", "--soft", "obstacle", "--tol", "1e-2", "--output", tmp_path]
    command = [sys.executable, "-m", "dolfinx_pwdg", "scatter", "meshes/disk.geo", *flags]
    with open(writer, "wb") as pipe:
        subprocess.run(command, cwd=ROOT, stdout=pipe, stderr=pipe, check=True, timeout=300)
    assert (tmp_path / "field.png").exists()
