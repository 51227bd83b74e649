"""This package solves the discrete equations, with PETSc and with dense local algebra."""
