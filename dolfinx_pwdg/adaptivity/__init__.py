"""Choosing directions, orders and meshes."""
