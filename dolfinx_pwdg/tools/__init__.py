"""Small tools for arrays, MPI, memory, files and messages, which know nothing of waves."""
