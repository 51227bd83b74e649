"""This package defines the residual on the mesh skeleton, and assembles it into blocks."""
