"""The local spaces: plane waves, fundamental solutions and Lagrange elements."""
