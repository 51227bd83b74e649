"""This package draws a field and writes it for viewers, from plain arrays and functions."""
