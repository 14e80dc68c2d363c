#!/bin/sh
# Print the path of a Python that is 3.12 or newer and can make a virtual environment. PYTHON=... picks one.
suitable() {
    "$1" -c 'import sys, ensurepip, venv; sys.exit(sys.version_info < (3, 12))' 2>/dev/null
}

if [ -n "$PYTHON" ]; then
    set -- "$PYTHON"
else
    # pyenv's shims answer only for the selected version, so its versions are tried by path.
    versions="${PYENV_ROOT:-$HOME/.pyenv}/versions"
    set -- python3 python3.12 python3.13 python3.14 python "$versions"/3.1[2-9]*/bin/python3 "$versions"/3.[2-9][0-9]*/bin/python3
fi
for candidate in "$@"; do
    if suitable "$candidate"; then
        exec "$candidate" -c 'import sys; print(sys.executable)'
    fi
done
echo "bayesmort needs Python 3.12 or newer with the venv module, and none was found." >&2
echo "Install one (for example: pyenv install 3.12), or name it: make install PYTHON=/path/to/python3.12" >&2
exit 1
