"""This package chooses a discretisation that meets a tolerance, for `solve(tol=...)`."""
