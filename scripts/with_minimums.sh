#!/usr/bin/env bash
# Run COMMAND with the oldest version of each dependency that pyproject.toml allows. They go into
# .venv-minimums, with DOLFINx from the extra `binary`. The system's libraries must be there.
#
#   scripts/with_minimums.sh COMMAND...
#
# PYTHON=/path/to/python  names a Python 3.12: the oldest NumPy and numba have no wheels for later.
set -euo pipefail
cd "$(dirname "$0")/.."
VENV=$PWD/.venv-minimums

fail() { printf 'with_minimums: %s\n' "$*" >&2; exit 1; }

find_python() {
    local candidate candidates=(python3.12 "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.12.*/bin/python)
    [ -z "${PYTHON:-}" ] || candidates=("$PYTHON")
    for candidate in "${candidates[@]}"; do
        if [[ $("$candidate" --version 2>/dev/null) = "Python 3.12."* ]]; then
            echo "$candidate"
            return
        fi
    done
    return 1
}

minimums() {
    "$VENV/bin/python" - <<'PYTHON'
import pathlib, re, tomllib

project = tomllib.loads(pathlib.Path("pyproject.toml").read_text())["project"]
for requirement in sum(project["optional-dependencies"].values(), project["dependencies"]):
    if bound := re.match(r"([\w.-]+)>=([\d.]+)", requirement):
        print("{}=={}".format(*bound.groups()))
PYTHON
}

[ $# -gt 0 ] || fail "Give a command, such as: scripts/with_minimums.sh python -m pytest"
# These would lead to other versions.
unset PYTHONPATH PETSC_DIR PETSC_ARCH
if [ ! -x "$VENV/bin/pip" ]; then
    python=$(find_python) || fail "Python 3.12 is needed. Name it with PYTHON=/path/to/python."
    "$python" -m venv --clear "$VENV"
fi
minimums >"$VENV/minimums.txt"
"$VENV/bin/python" -m pip install --quiet --only-binary :all: --constraint "$VENV/minimums.txt" \
    --editable ".[binary,test]" >&2
PATH=$VENV/bin:$PATH exec "$@"
