"""This package writes and reads the saved solutions that docs/format.md defines."""
