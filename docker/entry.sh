#!/bin/sh
# The image's entry. A program, such as make or mpirun, runs as it is given. Any other arguments
# go to the package's command line.
if command -v -- "${1:-}" >/dev/null 2>&1; then
    exec "$@"
fi
# With -P the installed package is used, even where the working directory holds its sources.
exec python -P -m dolfinx_pwdg "$@"
