"""This package meets a tolerance with equispaced plane waves on a graded mesh of cells."""
