"""Evaluating a computed field: at points, far away, in norms and as a DOLFINx function."""
