#!/usr/bin/env bash
# Makes .venv/ in the checkout, on the system's PETSc and MPI. Does nothing once that is done.
#   --dev            also the linters, and the programs without which some tests skip
#   IONWEAVE_PYTHON  a Python that already has petsc4py and mpi4py, in place of the system's
set -euo pipefail

checkout=$(dirname "$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")")
venv=$checkout/.venv
python=${IONWEAVE_PYTHON:-/usr/bin/python3}
extra=test
if [[ ${1:-} == --dev ]]; then extra=dev; fi

say() { printf 'ionweave set-up: %s\n' "$*" >&2; }
give_up() {
    say "$1"
    shift
    printf '  %s\n' "$@" >&2
    exit 1
}
has() { command -v "$1" >/dev/null; }

module_folder() {
    "$python" -I -c 'import importlib.util, pathlib, sys
print(pathlib.Path(importlib.util.find_spec(sys.argv[1]).origin).parents[1])' "$1" 2>/dev/null
}

# Debian keeps petsc4py under PETSc's own prefix, whose name holds the version and the machine.
petsc4py_folder() {
    local packages found=
    if [[ -z ${IONWEAVE_PYTHON:-} ]] && has dpkg-query; then
        packages=$(dpkg-query -W -f '${Package} ' 'python3-petsc4py-real*' 2>/dev/null) || true
        # shellcheck disable=SC2086
        found=$(dpkg-query -L $packages 2>/dev/null |
            sed -n 's|/dist-packages/petsc4py/__init__\.py$|/dist-packages|p' | sort -V | tail -n 1) || true
    fi
    if [[ -d $found ]]; then echo "$found"; else module_folder petsc4py; fi
}

# What the environment was made from. A change in any of it calls for another installation.
fingerprint() {
    {
        echo "$checkout"
        readlink -f "$(command -v "$python")" "$venv/bin/python"
        sed -n '/^\[project\]/,/^\[tool/p' "$checkout/pyproject.toml"
        xargs -r -d '\n' ls -d < <(cat "$venv"/lib/python*/site-packages/system-petsc.pth)
    } 2>&1 | sha256sum
}

is_ready() {
    has mpirun && [[ -f $venv/ready-$extra && $(<"$venv/ready-$extra") == "$(fingerprint)" ]] &&
        { [[ $extra == test ]] || { has chromium && has ip; }; }
}

install_system_packages() {
    local needed=() useful=() as_root=() refusal=
    "$python" -I -c 'import ensurepip, venv' 2>/dev/null || needed+=(python3-venv)
    petsc4py_folder >/dev/null || needed+=(python3-petsc4py-real libpetsc-real-dev)
    module_folder mpi4py >/dev/null || needed+=(python3-mpi4py)
    has mpirun || needed+=(openmpi-bin)
    if [[ -n ${IONWEAVE_PYTHON:-} ]]; then
        ((${#needed[@]} == 0)) || give_up "IONWEAVE_PYTHON=$python is not enough." \
            "It lacks what Debian calls: ${needed[*]}"
    elif ! compgen -G '/usr/lib/*/libopenblas.so*' >/dev/null; then
        useful+=(libopenblas0-pthread)
    fi
    if [[ $extra == dev ]]; then
        has chromium || useful+=(chromium)
        has ip || useful+=(iproute2)
    fi
    local packages=("${needed[@]}" "${useful[@]}")
    ((${#packages[@]})) || return 0

    if ! has apt-get; then
        refusal="this machine has no apt-get"
    elif ((EUID != 0)); then
        say "sudo is needed to install: ${packages[*]}"
        if has sudo && { sudo -n true 2>/dev/null || { [[ -t 0 ]] && sudo -v; }; }; then
            as_root=(sudo)
        else
            refusal="you are not root and cannot use sudo"
        fi
    fi
    if [[ -n $refusal ]]; then
        ((${#needed[@]} == 0)) || give_up "missing, and $refusal: ${needed[*]}" \
            "On Debian, have an administrator run: apt-get install ${packages[*]}" \
            "Or set IONWEAVE_PYTHON to a Python that has petsc4py and mpi4py; see docs/install.md."
        say "going on without ${useful[*]}, as $refusal"
        return 0
    fi

    say "installing with apt-get: ${packages[*]}"
    local apt=("${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=300)
    "${apt[@]}" update >&2 || say "apt-get update failed; trying with the lists at hand"
    "${apt[@]}" install -y --no-install-recommends "${packages[@]}" </dev/null >/dev/null ||
        give_up "apt-get could not install: ${packages[*]}" "Its own message is above."
}

make_environment() {
    "$python" -I -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
        give_up "$python is older than Python 3.11." "Set IONWEAVE_PYTHON to a newer one."
    local version='import sys; print(sys.base_prefix, sys.version_info[:2])'
    if [[ $("$venv/bin/python" -I -c "import pip; $version" 2>&1) != "$("$python" -I -c "$version")" ]]; then
        say "creating $venv with $python"
        "$python" -I -m venv --clear --system-site-packages "$venv"
    fi
    local site numpy
    site=$("$venv/bin/python" -I -c 'import sysconfig; print(sysconfig.get_path("purelib"))')
    { petsc4py_folder && module_folder mpi4py; } >"$site/system-petsc.pth"

    # petsc4py works only with the major version of NumPy that it was built for.
    numpy=$("$python" -I -c 'import numpy; print(numpy.__version__.split(".")[0])')
    say "installing with pip into $venv: Ionweave, and what pyproject.toml lists for it"
    "$venv/bin/python" -I -m pip install --disable-pip-version-check --progress-bar off \
        --editable "${checkout}[$extra]" "numpy==$numpy.*" </dev/null |
        sed -n 's/^Successfully installed/  installed:/p' >&2 ||
        give_up "pip failed." "Its own message is above. Run this again once that is put right."
    # Every rank starts sooner for it, also where Python is told to keep no bytecode of its own.
    "$venv/bin/python" -I -m compileall -q "$checkout"/{ionweave,participants,coupling} >&2 || true
    "$venv/bin/python" -I -c 'import petsc4py.lib; petsc4py.lib.ImportPETSc()' ||
        give_up "petsc4py does not load." "Delete $venv and try again, or see docs/install.md."
}

PATH=$PATH:/usr/sbin:/sbin
is_ready && exit 0
# Two runs that start together take turns.
exec 9<"$checkout/pyproject.toml"
if has flock; then flock 9 || true; fi
is_ready && exit 0

[[ -w $venv || (! -e $venv && -w $checkout) ]] ||
    give_up "you may not write to $venv." "Run this as its owner, or in a clone of your own."
install_system_packages
make_environment
fingerprint | tee "$venv/ready-test" >"$venv/ready-$extra"
say "done"
