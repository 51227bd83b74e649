"""This package holds Lagrange elements, for the cells in which no exact solutions are known."""
