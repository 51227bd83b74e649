"""What is being solved: materials, boundary conditions, sources, and their weight tables."""
