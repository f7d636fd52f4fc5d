# Sourced by the tools. `prepare VENV EXTRAS` makes a virtual environment with this checkout and
# those extras installed, unless it is up to date, and puts it first on the PATH. Further arguments
# go to pip.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

# Most installed modules are never imported. Python keeps the bytecode of those that are.
unset PYTHONDONTWRITEBYTECODE

install_into() {
    local venv=$1 python=${PYTHON:-python3}
    local -x PIP_COMPILE=false
    local install=(install --quiet --disable-pip-version-check "${@:2}")
    if [[ -x $venv/bin/pip ]]; then
        "$venv/bin/python" -m pip "${install[@]}"
    # A pip that is at hand can fill the environment, which is quicker than setting up a new one.
    elif "$python" -m venv --without-pip "$venv" &&
        "$python" -m pip --python "$venv/bin/python" --version >/dev/null 2>&1; then
        "$python" -m pip --python "$venv/bin/python" "${install[@]}" pip
    elif "$python" -m venv "$venv"; then
        "$venv/bin/python" -m pip "${install[@]}"
    else
        echo "Cannot make a virtual environment; on Debian, install python3-venv" >&2
        exit 1
    fi
}

prepare() {
    local venv=$1 extras=$2 python=${PYTHON:-python3}
    local wanted extra missing=
    wanted=$(echo "$root" && cat "$root/pyproject.toml")
    for extra in ${extras//,/ }; do
        [[ $(cat "$venv/installed-$extra" 2>/dev/null) == "$wanted" ]] || missing=yes
    done
    if [[ $missing ]]; then
        if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
            echo "mpinegf needs Python 3.11 or newer; name one, as in PYTHON=python3.12" >&2
            exit 1
        fi
        echo "Installing mpinegf[$extras] into $venv"
        install_into "$venv" --editable "$root[$extras]" "${@:3}"
        for extra in ${extras//,/ }; do echo "$wanted" >"$venv/installed-$extra"; done
    fi
    export PATH=$venv/bin:$PATH
}

# `run_tool EXTRAS MODULE ARGUMENTS` runs a Python module of tools/ in .venv, or with the Python on
# the PATH if the first argument is --here.
run_tool() {
    local extras=$1 module=$2
    shift 2
    if [[ ${1:-} == --here ]]; then shift; else prepare "$root/.venv" "$extras"; fi
    PYTHONPATH=$root/tools${PYTHONPATH:+:$PYTHONPATH} exec python -m "$module" "$@"
}

# Open MPI refuses by default to run as root, or with more ranks than cores, as tests do. MPICH
# allows it, but its waiting ranks spin unless they are told to sleep.
permit_crowding() {
    export MPIR_CVAR_ENABLE_HEAVY_YIELD=1
    export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
    export OMPI_MCA_rmaps_base_oversubscribe=1 PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe
}
