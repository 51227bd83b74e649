"""This package merges the cells of a mesh into subdomains."""
