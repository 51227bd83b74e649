"""Long work shows a bar on a terminal, also under mpirun, and nothing anywhere else."""

import os
import pty
import shutil
import subprocess
import sys
import threading

import pytest
from mpi4py import MPI

import dolfinx_pwdg as pw
from dolfinx_pwdg.solution.progress import Progress
from dolfinx_pwdg.tools import progress_bar, terminal
from dolfinx_pwdg.tools.progress_bar import ProgressBar

SERIAL = pytest.mark.skipif(MPI.COMM_WORLD.size > 1, reason="it needs one rank")


class Screen:
    """Stands for standard error, and lets a test wait for some text."""

    def __init__(self):
        self.text, self._written = "", threading.Condition()

    def write(self, text):
        with self._written:
            self.text += text
            self._written.notify_all()

    def flush(self):
        pass

    def shows(self, text):
        with self._written:
            return self._written.wait_for(lambda: text in self.text, timeout=30)

    @property
    def is_wiped(self):
        return not self.text.rstrip("\r").rpartition("\r")[2].strip()


@pytest.fixture
def open_screen(monkeypatch):
    """Puts a terminal in the place of standard error, on which all work counts as long."""

    def open_screen(columns=200):
        monkeypatch.delenv(progress_bar.VARIABLE, raising=False)
        monkeypatch.setattr(progress_bar, "terminal_columns", lambda: columns)
        monkeypatch.setattr(progress_bar, "_QUIET_SECONDS", 0)
        monkeypatch.setattr(progress_bar, "_SECONDS_BETWEEN_DRAWINGS", 0.002)
        monkeypatch.setattr(sys, "stderr", screen := Screen())
        return screen

    return open_screen


def ring():
    boundary = {"inner": pw.Dirichlet(), "outer": pw.DtN()}
    return pw.Helmholtz(pw.annulus(0.5, 1, 8), 3.0, boundary, source=pw.PlaneWave(0))


@pytest.mark.parametrize(
    "work",
    [
        lambda p: p.solve(tol=1e-3),
        lambda p: p.sweep([pw.PlaneWave(0), pw.PlaneWave(1)], tol=1e-3)[0],
        lambda p: pw.adapt(p, pw.PlaneWaves(p.domain, 5), residual=0.1),
        lambda p: pw.optimize_directions(p, pw.PlaneWaves(p.domain, 3), max_evaluations=3),
    ],
    ids=["solve", "sweep", "adapt", "optimize_directions"],
)
def test_rank_zero_shows_every_step(work, open_screen, monkeypatch):
    screen, record, speaks = open_screen(), Progress.record, MPI.COMM_WORLD.rank == 0

    def record_slowly(self, step):
        record(self, step)
        assert not speaks or screen.shows(f"step {len(self.steps)}, {step.dim:,} unknowns")

    monkeypatch.setattr(Progress, "record", record_slowly)
    last = work(ring()).history[-1]
    words = f"error {last.error:.1e}" if last.error else f"residual {last.relative_residual:.1e}"
    assert screen.is_wiped and (words in screen.text if speaks else not screen.text)


@SERIAL
def test_inner_work_shares_the_line(open_screen):
    screen = open_screen()
    with ProgressBar("sweep", 4) as bar:
        bar.advance("κ = 2")
        with ProgressBar("solve", status="first step"):
            progress_bar.note("9 coefficients")
            assert screen.shows("κ = 2 > solve first step; 9 coefficients")
    assert "25%" in screen.text and "\n" not in screen.text and screen.is_wiped


def test_a_failed_solve_closes_its_bar(open_screen):
    screen, threads = open_screen(), threading.active_count()
    with pytest.raises(pw.ConvergenceError):
        ring().solve(tol=1e-10, max_dim=10)
    assert screen.is_wiped and threading.active_count() == threads


@pytest.mark.parametrize("cause", ["pipe", "variable", "logger", "quick"])
def test_silence(cause, open_screen, monkeypatch, caplog):
    problem, screen = ring(), open_screen(0 if cause == "pipe" else 80)
    if cause == "variable":
        monkeypatch.setenv(progress_bar.VARIABLE, "0")
    if cause == "logger":
        caplog.set_level("WARNING", "dolfinx_pwdg")
    if cause == "quick":
        monkeypatch.setattr(progress_bar, "_QUIET_SECONDS", 1000)
    problem.solve(tol=1e-3)
    assert screen.text == ""


@SERIAL
@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("mpirun"), reason="needs /proc")
@pytest.mark.parametrize("launcher", [[], ["mpirun", "-n", "1"]], ids=["alone", "mpirun"])
def test_a_terminal_is_told_from_a_pipe(launcher):
    code = f"import runpy; print(runpy.run_path({terminal.__file__!r})['terminal_columns']())"

    def columns(stderr):
        command = [*launcher, sys.executable, "-c", code]
        return int(
            subprocess.check_output(
                command, stdin=subprocess.DEVNULL, stderr=stderr, env=os.environ, timeout=60
            )
        )

    ends = pty.openpty()
    try:
        assert (columns(ends[1]), columns(subprocess.PIPE)) == (80, 0)
    finally:
        for end in ends:
            os.close(end)
