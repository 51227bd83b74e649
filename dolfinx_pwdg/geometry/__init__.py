"""Cells with exact curved sides, on a DOLFINx mesh."""
