"""Reading leaves the user's gmsh session and Ctrl-C as they were."""

import os
import select
import signal
import threading

import gmsh
import pytest
from mpi4py import MPI

import dolfinx_pwdg as pw
from dolfinx_pwdg.geometry.readers import session

from domain_checks import DATA, model
from mesh_files import EXAMPLES, cell_count

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def test_the_users_gmsh_session_is_untouched():
    with model(0.123) as m:
        m.add("mine")
        m.occ.addDisk(0, 0, 0, 1, 1)
        m.occ.synchronize()
        pw.read_mesh(EXAMPLES / "disk.geo")
        with pytest.raises(ValueError, match="cut short"):
            pw.read_mesh(DATA / "truncated.msh")
        assert (m.getCurrent(), m.getEntities(2)) == ("mine", [(2, 1)])
        assert gmsh.option.getNumber("Mesh.MeshSizeMax") == 0.123


def test_ctrl_c_stops_a_read_and_the_next_works(written):
    path = written("slow.geo", "Sleep 60;")
    pw.read_mesh(DATA / "ok41.msh")
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    main = threading.main_thread().ident
    try:
        with pytest.raises(KeyboardInterrupt):
            threading.Timer(0.2, signal.pthread_kill, (main, signal.SIGINT)).start()
            pw.read_mesh(path, MPI.COMM_SELF)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert cell_count(pw.read_mesh(DATA / "ok41.msh")) == 124


@pytest.mark.parametrize("noticed", [True, False])
def test_a_worker_that_dies_between_two_reads_is_replaced(noticed, monkeypatch):
    pw.read_mesh(DATA / "ok41.msh")
    process = session._idle[os.getpid(), "gmsh"].process
    os.killpg(process.pid, signal.SIGKILL)
    process.wait()
    select.select([process.stdout], [], [])  # until its session has gone too
    if not noticed:  # The first message then goes into a broken pipe.
        monkeypatch.setattr(process, "poll", lambda: None)
    previous = signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # as gmsh.initialize leaves it
    try:
        assert cell_count(pw.read_mesh(DATA / "ok41.msh")) == 124
    finally:
        signal.signal(signal.SIGPIPE, previous)
