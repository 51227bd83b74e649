"""This package holds the local spaces: plane waves, fundamental solutions, Lagrange elements."""
