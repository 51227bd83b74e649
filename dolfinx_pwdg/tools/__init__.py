"""This package holds tools for arrays, MPI, memory, files and messages, but nothing on waves."""
