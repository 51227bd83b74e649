"""Plane-wave spaces, and well-conditioned bases for them."""
