#!/usr/bin/env bash
# Build PETSc and petsc4py from source into a virtual environment, and install nks beside them.
#
#   scripts/build-petsc.sh VENV
#
# PYTHON makes VENV if it does not exist. PETSC_VERSION picks a series, as 3.24 (default: the newest).
# PETSC_CONFIGURE_OPTIONS is added to the options below.
set -euo pipefail

fail() { echo "build-petsc: $*" >&2; exit 2; }

[[ $# == 1 && $1 != -* ]] || fail "usage: $0 VENV"
venv=$1
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
for tool in mpicc make; do
    command -v "$tool" >/dev/null || fail "$tool is missing. The build needs MPI, BLAS and LAPACK;" \
        "on Debian: apt-get install build-essential python3-dev libopenmpi-dev libopenblas-dev"
done

"$venv/bin/python" -m pip --version &>/dev/null || "${PYTHON:-python3}" -m venv "$venv"
python=$venv/bin/python
install() { "$python" -m pip install --disable-pip-version-check "$@"; }

# Another PETSc must not steer this build.
unset PETSC_DIR PETSC_ARCH
rm -f "$venv"/lib/python*/site-packages/debian-petsc.pth
export PETSC_CONFIGURE_OPTIONS="--with-debugging=0 --COPTFLAGS=-O3 --with-fc=0 --with-cxx=0 \
--with-x=0 ${PETSC_CONFIGURE_OPTIONS:-}"

# The two must be of one series. petsc4py sets it, since its releases can trail PETSc's.
release=${PETSC_VERSION:-$("$python" -m pip index versions petsc4py 2>/dev/null |
    sed -n 's/^petsc4py (\([0-9]*\.[0-9]*\).*/\1/p')} || fail "pip cannot find petsc4py"

# A cached wheel would ignore the options above and may be linked to another MPI.
echo "build-petsc: compiling PETSc and petsc4py $release, which takes 10 to 20 minutes."
install --no-cache-dir --upgrade "petsc==$release.*"
PETSC_DIR=$("$python" -c 'import petsc; print(petsc.get_petsc_dir())') \
    install --no-cache-dir --upgrade --no-deps "petsc4py==$release.*"

install --editable "$root[petsc,cases,dev]"
"$python" -c 'from petsc4py import PETSc; from mpi4py import MPI'
echo "build-petsc: $venv has PETSc $release. Try: make test VENV=$venv"
