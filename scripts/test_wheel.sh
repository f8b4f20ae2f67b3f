#!/usr/bin/env bash
# Build the wheel, install it in a fresh environment outside the checkout, and restore a worn tape with it there.
# Usage: test_wheel.sh PYTHON
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT

"$1" -m venv "$folder/venv"
cd "$folder"
venv/bin/pip wheel --quiet --disable-pip-version-check --no-deps "$root"
venv/bin/pip install --quiet --disable-pip-version-check --no-compile --only-binary :all: vidrestore-*.whl

cp "$root/sample_data/sample.mkv" clean.mkv
venv/bin/vidrestore degrade clean.mkv -o tape.mkv --quiet --duration 0.2 \
    --kernel halo:2.4,0.6 --colour 4 --dropouts 25 --jitter 0.9 --sigma 4 --interlace tff
venv/bin/vidrestore restore tape.mkv -o restored.mkv --report report.html
test -s restored.mkv -a -s report.html
