"""Choosing a discretisation that meets a tolerance: what `solve(tol=...)` does."""
