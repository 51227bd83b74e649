"""Regions that DOLFINx solves, joined to the waves round them."""
