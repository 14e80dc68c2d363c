#!/bin/sh
# Install the wheel in a fresh environment outside the checkout, and fit every family's example there.
# With "git" as the argument, install from this checkout's git URL instead.
set -eu
root=$(pwd)
uv="$root/.venv/bin/uv"
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

if [ "${1:-}" = git ]; then
    package="git+file://$root"
else
    "$uv" build --quiet --wheel --python "$root/.venv/bin/python" --out-dir "$scratch/dist"
    package=$(ls "$scratch"/dist/*.whl)
fi
cd "$scratch"
"$uv" venv --quiet --python "$root/.venv/bin/python" environment
"$uv" pip install --quiet --compile-bytecode --python environment/bin/python "$package"
test -f environment/lib/python*/site-packages/bayesmort/py.typed
for family in census gompertz tables surface inequality; do
    environment/bin/bayesmort example "$family" --out "$family" >"$family.log" 2>&1 || { cat "$family.log"; exit 1; }
    test -s "$family/report.html"
    echo "$family: fitted from the installed package"
done
