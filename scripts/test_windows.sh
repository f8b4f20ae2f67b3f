#!/usr/bin/env bash
# Test with the Windows builds of Python and of every dependency, under wine on Linux (x86-64).
# Usage: test_windows.sh PYTHON FOLDER [PYTEST ARGUMENTS]. It needs wine and micromamba, and keeps the rest in FOLDER.
set -euo pipefail
cd "$(dirname "$0")/.."
python=$1
mkdir -p "$2"
folder=$(realpath "$2")
shift 2

for tool in wine micromamba; do
    command -v $tool >/dev/null || { echo "error: $tool is not installed; see docs/developing.md" >&2; exit 1; }
done
export WINEPREFIX=$folder/prefix WINEDEBUG=-all WINEDLLOVERRIDES="mscoree,mshtml,winemenubuilder.exe=d"
export LC_ALL=C.UTF-8  # wine stores file names in the locale's encoding
trap 'wineserver -k || true' EXIT  # this prefix's own server

retried() { "$@" || { sleep 10; "$@"; } || { sleep 30; "$@"; }; }

install_python() {
    rm -rf "$folder/python"
    # Python 3.12 crashes wine 8. pip reads markers as Linux would, so it has to be told of colorama.
    micromamba create --quiet --yes --prefix "$folder/python" --platform win-64 \
        --override-channels --channel conda-forge python=3.11 &&
    "$python" -m pip install --quiet --disable-pip-version-check --no-warn-conflicts --no-compile --upgrade \
        --only-binary :all: --platform win_amd64 --python-version 3.11 --target "$folder/python/Lib/site-packages" \
        . colorama hypothesis pytest pytest-xdist &&
    rm -r "$folder/python/Lib/site-packages/vidrestore"  # the tests run the checkout
}

if ! cmp --silent pyproject.toml "$folder/installed.toml"; then
    retried install_python
    rm -rf "$WINEPREFIX"
    wineboot --init </dev/null >/dev/null 2>&1
    wine winecfg -v win10 </dev/null >/dev/null 2>&1
    wineserver --wait
    cp pyproject.toml "$folder/installed.toml"
fi

# Only the files that hold marked tests are imported: others need packages that are not installed here.
mapfile -t files < <(grep --recursive --files-with-matches --include '*.py' 'pytest.mark.windows' tests)

# wine's own C runtime lacks functions that NumPy calls, and Python under wine needs its streams to be pipes.
WINEDLLOVERRIDES="$WINEDLLOVERRIDES;ucrtbase=n,b" PYTHONPATH="Z:$PWD" NUMBA_CACHE_DIR="Z:$folder/loops" \
    timeout 1800 wine "$folder/python/python.exe" -m pytest -p no:cacheprovider --numprocesses 2 -m windows \
    "${files[@]}" "$@" </dev/null 2>&1 | cat
