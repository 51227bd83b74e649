"""This package chooses the mesh and the degree of Lagrange elements for a tolerance."""
