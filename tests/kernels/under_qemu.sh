#!/usr/bin/env bash
# The kernels' tests on 64-bit ARM under qemu, as compiled by GCC and then by Clang.
#
# For Debian 12 on x86-64, with: qemu-user clang gcc-aarch64-linux-gnu libc6-dev-arm64-cross.
# ARM's Python and libraries are unpacked in build/arm, and nothing is installed.
set -euo pipefail
cd "$(dirname "$0")/../.."
arm=$PWD/build/arm

if [ ! -e "$arm/ready" ]; then
    mkdir -p "$arm"/{lists/partial,cache/archives/partial,root}
    touch "$arm/status"
    apt=(apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64
        -o Dir::State::Lists="$arm/lists" -o Dir::State::status="$arm/status" -o Dir::Cache="$arm/cache")
    "${apt[@]}" update
    "${apt[@]}" install -y --download-only --no-install-recommends python3.11 libstdc++6
    for package in "$arm"/cache/archives/*.deb; do dpkg -x "$package" "$arm/root"; done
    .venv/bin/pip install -q --target "$arm/site" --python-version 3.11 --only-binary=:all: \
        --platform manylinux_2_28_aarch64 --platform manylinux2014_aarch64 \
        numpy cryptography msgpack pytest pytest-asyncio hypothesis rich typer
    touch "$arm/ready"
fi

for compiler in gcc-aarch64 clang-aarch64; do
    make -s -f kernels/c/compilers.mk COMPILERS=$compiler
    package=$arm/package/winnow_qkd
    rm -rf "$package" && mkdir -p "$package"
    for marker in */__init__.py; do cp -r "${marker%/*}" "$package"; done
    cp build/compilers/$compiler/*.so "$package/kernels"
    python=(env PYTHONHOME="$arm/root/usr" PYTHONPATH="$arm/package:$arm/site"
        qemu-aarch64 -L "$arm/root" "$arm/root/usr/bin/python3.11" -P)
    "${python[@]}" -c 'from winnow_qkd.kernels import paths; assert paths.form("toeplitz") == "neon"'
    "${python[@]}" -m pytest -q -p no:cacheprovider -k 'not numpy' \
        tests/kernels/test_{kernels,halving,toeplitz}.py tests/protocol/test_{rebuilt,rivals,soft}.py
done
