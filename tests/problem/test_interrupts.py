"""Ctrl-C ends a parallel run."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

INTERRUPTED = """
import os, sys, time
import dolfinx_pwdg as pw
domain = pw.annulus(0.5, 1, 8)

def data(x):
    if domain.comm.rank == 0:
        time.sleep(0.3)  # until the other rank waits in a collective call
        print("waiting", flush=True)
        time.sleep(600)
    return x[0]

if sys.argv[1] == "outside":
    data([0])
    pw.annulus(0.5, 1, 8)
try:
    pw.Helmholtz(domain, 3, pw.Dirichlet(data)).solve(pw.PlaneWaves(domain, 5))
except KeyboardInterrupt:
    pass
"""


@pytest.mark.parametrize("place", ["outside", "inside"])
def test_ctrl_c_ends_a_rank_that_waits_for_another(place):
    folders = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    if not (mpirun := shutil.which("mpirun", path=folders)):
        pytest.skip("needs mpirun")
    command = [mpirun, "-n", "2", sys.executable, "-c", INTERRUPTED, place]
    # A shell's background job ignores SIGINT, and its children would inherit that.
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    with subprocess.Popen(command, stdout=subprocess.PIPE, stdin=subprocess.DEVNULL) as run:
        signal.signal(signal.SIGINT, usual)
        try:
            assert run.stdout.readline().startswith(b"waiting")
            run.send_signal(signal.SIGINT)
            assert run.wait(60) != 0
        finally:
            run.terminate()
