"""Lets the same tests run serially and under ``mpirun``."""

import io
import os
import sys
import time

# BLAS reads these when NumPy is first imported; subprocesses inherit them.
os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import pytest
from mpi4py import MPI

pytest_plugins = ["known_fields", "mesh_files", "routes"]  # for their fixtures

WORLD = MPI.COMM_WORLD


@pytest.fixture
def shared_tmp(tmp_path_factory):
    """A new temporary folder, the same on every rank."""
    return WORLD.bcast(tmp_path_factory.mktemp("shared") if WORLD.rank == 0 else None)


@pytest.hookimpl(trylast=True)
def pytest_configure(config):
    """Leave the reporting to rank 0."""
    if WORLD.rank > 0:
        config.pluginmanager.unregister(name="terminalreporter")
        silent = pytest.TerminalReporter(config, io.StringIO())
        config.pluginmanager.register(silent, "terminalreporter")


def abort_if_failed(report):
    """End a parallel run at its first failure: the other ranks may be waiting for this one."""
    if report.failed and WORLD.size > 1:
        time.sleep(WORLD.rank)  # of several ranks that fail, only the lowest gets to report
        sys.stderr.write(f"\n{report.longreprtext}\nFAILED on rank {WORLD.rank}: {report.nodeid}\n")
        sys.stderr.flush()
        time.sleep(0.3)  # mpirun drops the output that it has not yet forwarded
        WORLD.Abort(1)


def pytest_collectreport(report):
    abort_if_failed(report)


def pytest_runtest_logreport(report):
    abort_if_failed(report)


def pytest_runtest_logfinish():
    """Keep the ranks in step, so that no test meets the messages of another."""
    WORLD.Barrier()
