"""Merging the cells of a mesh into subdomains."""
