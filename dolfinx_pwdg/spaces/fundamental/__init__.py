"""This package holds the method of fundamental solutions, with lightning clustering at corners."""
