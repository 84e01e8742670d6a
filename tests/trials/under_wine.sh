#!/usr/bin/env bash
# Runs windows.py under Windows Python, with no compiler. It needs micromamba, and Debian's wine,
# wine64 and gcc-mingw-w64-x86-64-win32.
set -euo pipefail
cd "$(dirname "$0")/../.."
top=$PWD/build/windows
export WINEPREFIX=$top/prefix WINEDEBUG=-all WINEDLLOVERRIDES="mscoree,mshtml="
site=$top/python/Lib/site-packages

if [ ! -e "$top/ready" ]; then
    micromamba create -q -y -p "$top/python" --platform win-64 -c conda-forge python=3.13
    # Wine 8 lacks functions that a later NumPy calls, and that Python's _wmi and Rust need.
    .venv/bin/pip install -q --target "$site" --platform win_amd64 --python-version 3.13 \
        --only-binary=:all: numpy==2.1.3 cryptography==43.0.0 aiohttp msgpack prometheus-client \
        rich typer colorama pytest
    rm -f "$top/python/DLLs/_wmi.pyd"
    x86_64-w64-mingw32-gcc -shared -o "$top/python/bcryptprimitives.dll" -x c - -ladvapi32 <<'C'
unsigned char SystemFunction036(void *, unsigned long);
__declspec(dllexport) int ProcessPrng(void *data, unsigned long long size) {
    return SystemFunction036(data, (unsigned long)size);
}
C
    wine winecfg -v win10 </dev/null
    touch "$top/ready"
fi
.venv/bin/python -m build --quiet --sdist --no-isolation --outdir "$top"
CC=false .venv/bin/pip install -q --upgrade --no-deps --no-cache-dir --target "$site" "$top"/*.tar.gz
cp tests/trials/windows.py "$top/test_windows.py"
cd "$top"
trap 'wineserver -k' EXIT
WINEPATH="Z:$top/python/Library/bin" wine python/python.exe -m pytest -q -c /dev/null --rootdir . test_windows.py "$@" </dev/null 2>&1 | cat
