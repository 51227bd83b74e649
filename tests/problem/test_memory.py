"""Too little memory ends in a clear error, and loses nothing."""

import re
import resource
import subprocess
import sys
from pathlib import Path

import pytest

import dolfinx_pwdg as pw
from dolfinx_pwdg.tools import memory

from meshing import ROOT, rectangle

linux = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")


@pytest.mark.parametrize(
    ("group", "mount", "name", "unlimited"),
    [
        ("0::/job/step/task", "/ {} rw - cgroup2 cgroup2 rw", "memory.max", "max"),
        ("4:memory:/job/step/task", "/ {} rw shared:1 - cgroup x rw,memory", None, 2**63),
        ("4:cpu,memory:/box/job/step", "/box {} rw - cgroup x rw,cpu,memory", None, 2**63),
    ],
)
def test_the_limit_of_an_outer_control_group_counts(group, mount, name, unlimited, tmp_path):
    (tmp_path / "cgroup").write_text(f"9:pids:/other\n{group}\n")
    (tmp_path / "mountinfo").write_text(f"1 2 0:3 {mount.format(tmp_path)}\n")
    for folder, most in {
        "job": 3000,
        "job/step": unlimited,
        "job/step/task": 5000,
        "other": 1,
    }.items():
        (tmp_path / folder).mkdir()
        (tmp_path / folder / (name or "memory.limit_in_bytes")).write_text(f"{most}\n")
    assert memory.cgroup_bytes(tmp_path) == 3000


@linux
def test_ulimit_refuses_a_factorisation_that_would_not_fit():
    """The traces and the matrix would."""
    domain = rectangle(50)
    problem, space = pw.Helmholtz(domain, 50.0, pw.Impedance(1.0)), pw.PlaneWaves(domain, 9)
    size = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    usual = resource.getrlimit(resource.RLIMIT_AS)
    with pytest.raises(pw.ConvergenceError, match="GB of memory.*ulimit -v") as caught:
        try:
            resource.setrlimit(resource.RLIMIT_AS, (size + 300_000_000, usual[1]))
            problem.solve(space)
        finally:
            resource.setrlimit(resource.RLIMIT_AS, usual)
    assert isinstance(caught.value, ValueError)


@linux
def test_the_forecast_is_near_the_measured_peak():
    command = [sys.executable, ROOT / "benchmarks" / "memory.py", "dtn"]
    report = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert 1 / 1.5 < float(re.search(r"ratio (\S+)", report)[1]) < 1.5


@pytest.mark.parallel
def test_running_out_of_memory_keeps_the_best_solution(monkeypatch, route):
    from dolfinx_pwdg.solution.progress import Progress

    record = Progress.record

    def record_then_shrink(self, step):
        record(self, step)
        monkeypatch.setenv("DOLFINX_PWDG_LIMITS", "memory_gb=1e-3")

    monkeypatch.setattr(Progress, "record", record_then_shrink)
    problem = pw.Helmholtz(rectangle(2), 3.0, pw.Dirichlet(lambda x: abs(x[0] - 0.5) ** 0.5))
    with pytest.raises(pw.ConvergenceError, match="GB of memory") as caught:
        problem.solve(tol=1e-9, **route)
    assert caught.value.solution.relative_residual < 0.5
