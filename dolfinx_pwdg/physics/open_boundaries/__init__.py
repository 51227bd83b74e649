"""The shapes of radiation boundaries, and finding them in a mesh."""
