"""Plane-wave discontinuous Galerkin methods for the 2D Helmholtz equation, on DOLFINx."""
