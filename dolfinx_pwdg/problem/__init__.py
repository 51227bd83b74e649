"""This package holds the problem that users pose, and the studies that they run on it."""
