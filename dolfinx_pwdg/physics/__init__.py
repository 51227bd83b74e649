"""This package describes a problem: its materials, boundary conditions, fluxes and sources."""
