"""Solving the discrete equations."""
