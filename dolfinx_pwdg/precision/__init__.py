"""This package repeats the paper's precision study on the annulus, at any working precision.

It is a serial, dense diagnostic: every rank that calls it does the whole computation. It shares
only the flux coefficients with the main solver, so each is a check on the other.
"""

from dolfinx_pwdg.precision.disk import disk_error
from dolfinx_pwdg.precision.spectrum import trace_spectrum

__all__ = ["disk_error", "trace_spectrum"]
