"""This package assembles the matrices of plane waves on cells, from their traces on the sides."""
