#!/usr/bin/env bash
# Makes .venv/ in the checkout, on a PETSc and an MPI. Does nothing once that is done.
#   --dev               also the linters, and the programs without which some tests skip
#   IONWEAVE_PYTHON     a Python that already has petsc4py and mpi4py
#   IONWEAVE_ROUTE      "apt" or "conda", in place of the first that works
#   IONWEAVE_PRECICE=1  also preCICE, from conda-forge
#   IONWEAVE_VENV       another place than .venv/
# No `set -u`: the bash of macOS takes an empty array for an unset one.
set -eo pipefail

checkout=$(dirname "$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")")
venv=${IONWEAVE_VENV:-$checkout/.venv}
if [[ $venv != /* ]]; then venv=$PWD/$venv; fi
log=$venv/setup.log
route=$IONWEAVE_ROUTE
extra="test"
if [[ $1 == --dev ]]; then extra=dev; fi

say() { printf 'ionweave set-up: %s\n' "$*" >&2; }
give_up() {
    say "$1"
    shift
    printf '  %s\n' "$@" >&2
    exit 1
}
has() { command -v "$1" >/dev/null; }

# logged WHAT COMMAND...: what the command prints is shown only if it fails.
logged() {
    local what=$1
    shift
    printf '\n$ %s\n' "$*" >>"$log"
    "$@" </dev/null >>"$log" 2>&1 && return
    tail -n 12 "$log" >&2
    give_up "$what failed." "All that it printed is in $log." "Run this again once that is put right."
}

# shellcheck source=scripts/routes.sh
source "$checkout/scripts/routes.sh"

# What the environment was made from. A change in any of it calls for another installation.
fingerprint() {
    {
        echo "$checkout"
        readlink -f "$(cat "$venv/made-on")" "$venv/bin/python"
        sed -n '/^\[project\]/,/^\[tool/p' "$checkout/pyproject.toml"
        if [[ -d $venv/conda ]]; then cat "$checkout"/environment*.yml "$checkout"/scripts/*.yml; fi
        cat "$venv"/lib/python*/site-packages/system-petsc.pth | while read -r folder; do
            ls -d "$folder"
        done
    } 2>&1 | cksum
}

# Whether the environment is of the kind that the variables ask for, if they ask for any.
is_as_asked() {
    local made_on
    made_on=$(cat "$venv/made-on" 2>/dev/null) || return 1
    [[ -z $IONWEAVE_PYTHON || $made_on == "$(command -v "$IONWEAVE_PYTHON")" ]] &&
        [[ $route != apt || $made_on == "$SYSTEM_PYTHON" ]] &&
        [[ $route != conda || $made_on == "$venv/conda/bin/python" ]] &&
        [[ $IONWEAVE_PRECICE != 1 || -d $venv/precice ]]
}

is_ready() {
    is_as_asked && [[ -f $venv/ready-$extra && $(<"$venv/ready-$extra") == "$(fingerprint)" ]] &&
        has_launcher "$(<"$venv/made-on")" && [[ $extra == test || -z $(test_programs) ]]
}

# Sets `python` to one that has petsc4py and mpi4py, and installs those if none has them.
choose_python() {
    if [[ -n $IONWEAVE_PYTHON ]]; then
        python=$(command -v "$IONWEAVE_PYTHON") || python=$IONWEAVE_PYTHON
        serves "$python" || give_up "IONWEAVE_PYTHON=$IONWEAVE_PYTHON lacks: $(lacks "$python")" \
            "Load the modules or activate the environment that it needs, or unset IONWEAVE_PYTHON."
        return
    fi
    if [[ -z $route && $(cat "$venv/made-on" 2>/dev/null) == "$venv/conda/bin/python" ]]; then
        route=conda
    fi
    if [[ -z $route ]]; then
        for python in "$(cat "$venv/made-on" 2>/dev/null)" $(type -P python3 python) "$SYSTEM_PYTHON"; do
            if [[ $python != "$venv"/* ]] && serves "$python"; then return; fi
        done
    fi
    local no_apt="IONWEAVE_ROUTE or IONWEAVE_PRECICE asks for conda"
    if [[ $route != conda ]]; then
        python=$SYSTEM_PYTHON
        if serves "$python"; then return; fi
        no_apt=$(apt_refusal)
        if [[ -z $no_apt ]]; then return; fi
    fi
    if [[ $route != apt && -n $(conda_program) ]]; then
        install_with_conda
        python=$venv/conda/bin/python
        return
    fi
    give_up "PETSc and MPI are missing, and apt is no way to them, as $no_apt." \
        "Put micromamba, mamba or conda on the PATH, or have an administrator run: apt-get install ${APT_PACKAGES[*]}" \
        "Or load modules that have petsc4py and mpi4py, and set IONWEAVE_PYTHON to their Python; see docs/install.md."
}

make_environment() {
    local version='import sys; print(sys.base_prefix, sys.version_info[:2])' site
    if [[ $("$venv/bin/python" -c "import pip; $version" 2>&1) != "$("$python" -c "$version")" ]]; then
        say "creating $venv on $python"
        rm -rf "${venv:?}"/{bin,include,lib,lib64,share,pyvenv.cfg}
        logged "venv" "$python" -P -m venv --system-site-packages "$venv"
    fi
    site=$("$venv/bin/python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))')
    { petsc4py_folder "$python" && module_folder "$python" mpi4py && module_folder "$python" numpy; } |
        uniq >"$site/system-petsc.pth"

    say "installing Ionweave's Python libraries with pip; its output goes to $log"
    local pip=("$venv/bin/python" -P -m pip install --disable-pip-version-check --progress-bar off)
    "$python" -P "$checkout/scripts/requirements.py" "$extra" >"$venv/requirements.txt"
    logged "pip" "${pip[@]}" --requirement "$venv/requirements.txt"
    logged "pip" "${pip[@]}" --no-deps --editable "$checkout"
    if [[ $python == "$venv"/conda/* && -d $venv/precice ]]; then build_pyprecice "${pip[@]}"; fi
    # Every rank starts sooner for it, also where Python is told to keep no bytecode of its own.
    "$venv/bin/python" -m compileall -q "$checkout"/{ionweave,participants,coupling} >>"$log" || true
    logged "loading petsc4py" "$venv/bin/python" -P -c 'import petsc4py.lib; petsc4py.lib.ImportPETSc()'
}

# A short run fills Numba's cache, so that the first real one need not. It is no fault if it fails.
compile_loops() {
    say "compiling the loops for voxels"
    "$venv/bin/python" -P -m ionweave run --out "$venv/first-run" --overwrite --quiet \
        --set "protocol=Discharge at 1C for 1 minute" --set coupling.backend=inprocess \
        --set output.report=false </dev/null >>"$log" 2>&1 || true
    rm -rf "${venv:?}/first-run"
}

[[ $route =~ ^(apt|conda|)$ ]] || give_up "IONWEAVE_ROUTE=$route is not known." "Set it to apt or conda."
if [[ $IONWEAVE_PRECICE == 1 ]]; then
    [[ $route != apt && -z $IONWEAVE_PYTHON ]] ||
        give_up "IONWEAVE_PRECICE=1 takes PETSc and MPI from conda-forge too." \
            "Unset IONWEAVE_PYTHON and IONWEAVE_ROUTE, or install preCICE as docs/precice.md says."
    route=conda
fi
PATH=$PATH:/usr/sbin:/sbin
is_ready && exit 0
# Two runs that start together take turns.
exec 9<"$checkout/pyproject.toml"
if has flock; then flock 9 || true; fi
is_ready && exit 0

[[ -w $venv || (! -e $venv && -w $(dirname "$venv")) ]] ||
    give_up "you may not write to $venv." "Run this as its owner, or set IONWEAVE_VENV to a folder of your own."
# The set-up replaces bin/ and lib/ there.
[[ -z $(ls -A "$venv" 2>/dev/null) || -f $log || $venv == "$checkout/.venv" ]] ||
    give_up "$venv holds files that this set-up did not make." "Set IONWEAVE_VENV to a new folder."
choose_python
mkdir -p "$venv"
touch "$log"
rm -f "$venv"/ready-*
install_with_apt
make_environment
compile_loops
echo "$python" >"$venv/made-on"
fingerprint >"$venv/ready-test"
fingerprint >"$venv/ready-$extra"
say "done"
