"""The residual on the mesh skeleton, and its assembly into blocks."""
