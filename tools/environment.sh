# Sourced by the tools. `prepare VENV EXTRAS` makes a virtual environment with this checkout and
# those extras installed, unless it is up to date, and puts it first on the PATH.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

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
        if [[ ! -x $venv/bin/pip ]] && ! "$python" -m venv "$venv"; then
            echo "Cannot make a virtual environment; on Debian, install python3-venv" >&2
            exit 1
        fi
        "$venv/bin/python" -m pip install --quiet --disable-pip-version-check \
            --editable "$root[$extras]"
        for extra in ${extras//,/ }; do echo "$wanted" >"$venv/installed-$extra"; done
    fi
    export PATH=$venv/bin:$PATH
}

# Open MPI refuses by default to run as root, or with more ranks than cores, as tests do. MPICH
# allows it, but its waiting ranks spin unless they are told to sleep.
permit_crowding() {
    export MPIR_CVAR_ENABLE_HEAVY_YIELD=1
    export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
    export OMPI_MCA_rmaps_base_oversubscribe=1 PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe
}
