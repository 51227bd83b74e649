"""The shapes of radiation boundaries, and the code that recognises them in a mesh."""
