"""The paper's precision study on the annulus, in arithmetic of any length.

A serial, dense diagnostic: every rank that calls it does the whole computation. It shares the
weight tables of the main solver and nothing else, so each is a check on the other.
"""

from dolfinx_pwdg.precision.disk import disk_error
from dolfinx_pwdg.precision.spectrum import trace_spectrum

__all__ = ["disk_error", "trace_spectrum"]
