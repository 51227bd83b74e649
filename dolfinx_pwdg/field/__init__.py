"""This package evaluates a computed field: at points, far away, in norms and for DOLFINx."""
