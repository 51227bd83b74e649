"""This package holds the plane waves on cells, and their numerically stable bases."""
