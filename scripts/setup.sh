#!/usr/bin/env bash
# Set up whatever is missing, then run COMMAND in that environment, from the top of the checkout.
#
#   scripts/setup.sh [--extra test|dev|docs] [COMMAND...]
#
# PYTHON=/path/to/python  names the interpreter to use in place of the search.
# SKIP_SYSTEM=1           leaves the system's packages alone.
set -euo pipefail
cd "$(dirname "$0")/.."

# The libraries that gmsh loads, each with the Debian package that has it.
LIBRARIES=(
    libGLU.so.1=libglu1-mesa libGL.so.1=libgl1 libXrender.so.1=libxrender1
    libXcursor.so.1=libxcursor1 libXft.so.2=libxft2 libXinerama.so.1=libxinerama1
    libgomp.so.1=libgomp1
)
# Marks a .venv whose first installation has not finished: the only kind that is ever cleared.
UNFINISHED=.venv/.unfinished

say() { printf 'setup: %s\n' "$*" >&2; }
fail() { say "$*"; exit 1; }
has() { command -v "$1" >/dev/null; }
succeeds() { "$1" -c "$2" >/dev/null 2>&1; }
is_recent() { succeeds "$1" 'import sys; sys.exit(sys.version_info < (3, 12))'; }
check_dolfinx() {
    "$1" -c 'import runpy; runpy.run_path("dolfinx_pwdg/tools/compat.py")["check_environment"]()'
}

install_packages() {
    local command="apt-get install -y --no-install-recommends $*"
    has apt-get || fail "Install your system's equivalent of these Debian packages: $*
Then run this again, with SKIP_SYSTEM=1 if they are not detected."
    local as_root=(env DEBIAN_FRONTEND=noninteractive)
    if [ "$(id -u)" != 0 ]; then
        sudo -n true 2>/dev/null || fail "System packages are missing. Run this, then try again:
    sudo apt-get update && sudo $command"
        as_root=(sudo "${as_root[@]}")
    fi
    say "installing $*"
    "${as_root[@]}" apt-get update -qq >&2 || true  # one broken source need not stop the rest
    # shellcheck disable=SC2086
    "${as_root[@]}" $command -qq >&2
}

install_system_packages() {
    if [ -n "${SKIP_SYSTEM:-}" ] || [ "$(uname)" != Linux ]; then return; fi
    local missing
    missing=$("$1" - "${LIBRARIES[@]}" <<'PYTHON'
import ctypes, importlib.util, os, shutil, sys, sysconfig

missing = []
for library, package in (pair.split("=") for pair in sys.argv[1:]):
    try:
        ctypes.CDLL(library)
    except OSError:
        missing.append(package)
python = "python{}.{}".format(*sys.version_info)
if sys.prefix == sys.base_prefix and not importlib.util.find_spec("ensurepip"):
    missing.append(f"{python}-venv")
# FFCx compiles forms into Python extensions.
if not os.path.exists(os.path.join(sysconfig.get_path("include"), "Python.h")):
    missing.append(f"{python}-dev")
if not shutil.which(os.environ.get("CC", "cc").split()[0]):
    missing += ["gcc", "libc6-dev"]
print(*missing)
PYTHON
    )
    # shellcheck disable=SC2086
    [ -z "$missing" ] || install_packages $missing
}

find_python() {
    local candidate
    for candidate in python3 python3.13 python3.12 python3.14 python \
        "${PYENV_ROOT:-${HOME:-}/.pyenv}"/versions/3.{13,12,14}.*/bin/python /usr/bin/python3; do
        if is_recent "$candidate"; then echo "$candidate"; return; fi
    done
    return 1
}

# Sets `python` to an interpreter for a new .venv, installing the system's if there is none at all.
choose_base_python() {
    if [ -n "${PYTHON:-}" ]; then
        is_recent "$PYTHON" || fail "PYTHON=$PYTHON is not a working Python 3.12 or newer."
        python=$PYTHON
        return
    fi
    python=$(find_python) && return
    if [ -z "${SKIP_SYSTEM:-}" ] && [ ! -e /usr/bin/python3 ]; then
        install_packages python3 ca-certificates
    fi
    python=$(find_python) || fail "Python 3.12 or newer is needed. Install one (for example with
'pyenv install 3.13'), or name yours with PYTHON=/path/to/python."
}

use_own_environment() {
    # These would lead to another DOLFINx or PETSc, which has been found unfit.
    unset PYTHONPATH PETSC_DIR PETSC_ARCH
    if [ -e $UNFINISHED ] || [ ! -e .venv/pyvenv.cfg ]; then
        choose_base_python
        install_system_packages "$python"
        say "building .venv with $python"
        [ ! -e $UNFINISHED ] || find .venv/ -mindepth 1 ! -path $UNFINISHED -delete
        mkdir -p .venv && touch $UNFINISHED
        "$python" -m venv .venv
    fi
    python=$PWD/.venv/bin/python
    is_recent "$python" || fail ".venv has no working Python 3.12 or newer. Remove it and try again."
    install_system_packages "$python"
    succeeds "$python" 'import importlib.util as u; assert u.find_spec("dolfinx")' || binary=binary
}

use_active_environment() {
    install_system_packages "$python"
    # pip may not write to a system's Python, so ours goes into a layer on top of it.
    if succeeds "$python" 'import os, sys, sysconfig
managed = os.path.exists(sysconfig.get_path("stdlib") + "/EXTERNALLY-MANAGED")
assert sys.prefix == sys.base_prefix and (managed or not os.access(sys.prefix, os.W_OK))'; then
        succeeds .venv-system/bin/python 'import dolfinx, pip' ||
            "$python" -m venv --clear --system-site-packages .venv-system
        python=$PWD/.venv-system/bin/python
    fi
}

install_project() {
    local stamp wanted extras
    stamp=$("$python" -c 'import sys; print(sys.prefix)')/.dolfinx_pwdg-${extra:-base}
    wanted="$PWD $(cksum <pyproject.toml)"
    if [ -z "$binary" ] && [ "$(cat "$stamp" 2>/dev/null)" = "$wanted" ]; then return; fi
    extras=$binary${binary:+${extra:+,}}$extra
    say "installing .${extras:+[$extras]} for $python"
    "$python" -m pip install --quiet --editable ".${extras:+[$extras]}" >&2
    check_dolfinx "$python"
    echo "$wanted" | tee "$stamp" >"${stamp%-*}-base"
    [ "$python" != "$PWD/.venv/bin/python" ] || rm -f $UNFINISHED
}

extra='' binary=''
if [ "${1:-}" = --extra ]; then extra=$2; shift 2; fi

python=${PYTHON:-python3}
if is_recent "$python" && check_dolfinx "$python" >/dev/null 2>&1; then
    use_active_environment
else
    use_own_environment
fi
install_project

PATH=$("$python" -c 'import os, sys; print(os.path.dirname(sys.executable))'):$PATH
exec "$@"
