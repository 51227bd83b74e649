"""The problem that is solved: its materials, boundary conditions, fluxes and sources."""
