#!/usr/bin/env bash
# Run COMMAND on a copy of the checkout, in a bare Debian root that has Debian's own DOLFINx, gmsh
# and Open MPI. Needs root and debootstrap. The root is built once, and kept.
#
#   scripts/in_debian.sh COMMAND...
#
# SUITE=trixie     the Debian release
# SCALARS=complex  which build of DOLFINx to install and select: complex or real
# MIRROR=URL       by default the Debian mirror that this system's apt uses, or else debootstrap's
# DEBIAN_ROOT=DIR  by default ~/.cache/dolfinx_pwdg/SUITE
set -euo pipefail

SUITE=${SUITE:-trixie}
SCALARS=${SCALARS:-complex}
ROOT=$(realpath -m "${DEBIAN_ROOT:-${XDG_CACHE_HOME:-$HOME/.cache}/dolfinx_pwdg/$SUITE}")
COPY=/srv/dolfinx_pwdg
# Holds the suite, and marks a folder as made by this script: no other is ever written to.
MARK=$ROOT/.dolfinx_pwdg

say() { printf 'in_debian: %s\n' "$*" >&2; }
fail() { say "$*"; exit 1; }

system_mirror() {
    # shellcheck disable=SC2016
    apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' 2>/dev/null | sed -n 1p || true
}

bootstrap() {
    command -v debootstrap >/dev/null || fail "debootstrap is missing: apt install debootstrap"
    local mirror=${MIRROR:-$(system_mirror)}
    say "building Debian $SUITE in $ROOT"
    unshare --mount debootstrap --variant=minbase "$SUITE" "$ROOT" ${mirror:+"$mirror"} >&2
    touch "$MARK-built"
}

# Of the caller's environment only the settings for the network and the tests go in. The mounts
# and the processes are in namespaces of their own, so they end with the command.
inside() {
    local name settings=()
    for name in {http,https,no}_proxy PIP_INDEX_URL PYTEST_ADDOPTS MPIEXEC_TIMEOUT OMP_NUM_THREADS
    do
        [ -z "${!name:-}" ] || settings+=("$name=${!name}")
    done
    # shellcheck disable=SC2016
    unshare --mount --pid --kill-child --mount-proc="$ROOT/proc" sh -ec '
        mount -t tmpfs tmpfs "$0/dev/shm"
        mount -t devpts -o ptmxmode=666 devpts "$0/dev/pts"
        mount --rbind /sys "$0/sys"
        chroot "$0" "$@"' "$ROOT" \
        /usr/bin/env --ignore-environment --chdir=$COPY HOME=/root LANG=C.UTF-8 \
        PATH=/usr/sbin:/usr/bin PIP_CERT=/etc/pip-certificates.crt \
        OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 \
        PETSC_DIR="/usr/lib/petscdir/petsc-$SCALARS" "${settings[@]}" "$@"
}

copy_settings() {
    cp --dereference --remove-destination /etc/resolv.conf /etc/hosts "$ROOT/etc/"
    # pip trusts what it trusts outside, as behind a company's proxy.
    cp "${PIP_CERT:-${SSL_CERT_FILE:-/etc/ssl/certs/ca-certificates.crt}}" \
        "$ROOT/etc/pip-certificates.crt"
}

# Every file that git does not ignore. The environment and the results of the last run stay.
copy_checkout() {
    mkdir -p "$ROOT$COPY"
    find "$ROOT$COPY" -mindepth 1 -maxdepth 1 ! -name '.venv*' ! -name results -exec rm -r {} +
    git ls-files -z --cached --others --exclude-standard |
        tar --create --null --files-from=- --ignore-failed-read |
        tar --extract --no-same-owner --directory="$ROOT$COPY"
}

install_dolfinx() {
    inside apt-get update -qq
    inside env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends \
        "python3-dolfinx-$SCALARS" python3-gmsh python3-venv libopenblas0 openmpi-bin make
    touch "$MARK-$SCALARS"
}

cd "$(dirname "$0")/.."
[ $# -gt 0 ] || fail "Give a command, such as: scripts/in_debian.sh make test"
[[ $SCALARS =~ ^(complex|real)$ ]] || fail "SCALARS is complex or real, not $SCALARS."
[ "$(id -u)" = 0 ] || fail "Building and entering a root needs root's rights: use sudo."
git rev-parse --git-dir >/dev/null || fail "This needs a git clone, to know which files to copy."
if [ -e "$MARK" ]; then
    [ "$(cat "$MARK")" = "$SUITE" ] || fail "$ROOT holds $(cat "$MARK"). Name another DEBIAN_ROOT."
elif [ -n "$(ls -A "$ROOT" 2>/dev/null)" ]; then
    fail "$ROOT is not empty, and this script did not make it. Name another DEBIAN_ROOT."
fi

mkdir -p "$ROOT"
echo "$SUITE" >"$MARK"
# A second run would replace the copy under the first.
exec 9<"$MARK"
flock --nonblock 9 || fail "Another run is using $ROOT. Wait for it, or name another DEBIAN_ROOT."

[ -e "$MARK-built" ] || bootstrap
copy_settings
copy_checkout
[ -e "$MARK-$SCALARS" ] || install_dolfinx >&2
inside "$@"
