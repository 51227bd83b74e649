"""This package defines the shapes of radiation boundaries, and recognises them in a mesh."""
