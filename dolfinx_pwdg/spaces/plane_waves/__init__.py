"""Plane waves on cells, and their numerically stable bases."""
