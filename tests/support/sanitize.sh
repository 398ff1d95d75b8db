#!/bin/sh
# Builds a copy of the kernel with AddressSanitizer and UndefinedBehaviorSanitizer, and runs every fuzz
# test against it. KB_FUZZ_ROUNDS sets the length, and arguments go to pytest. It needs gcc on Linux.
set -eu
root=$(cd "$(dirname "$0")/../.." && pwd)
python=${PYTHON:-$root/.venv/bin/python}
copy=$(mktemp -d)
trap 'rm -rf "$copy"' EXIT

mkdir "$copy/source"
cd "$root"
tar --exclude='*.so' --exclude=__pycache__ -cf - \
    kbstore cli migrations pyproject.toml setup.py README.md | tar -xf - -C "$copy/source"
sanitizers="-fsanitize=address,undefined -fno-sanitize-recover=all"
CC=gcc CFLAGS="-O1 -g -fno-omit-frame-pointer $sanitizers" LDFLAGS="$sanitizers" \
    "$python" -m pip install --quiet --no-deps --no-cache-dir --target "$copy/built" "$copy/source"

# Python's own allocator would hide overruns of small objects, and it leaks at exit by design.
cd "$copy"
export PYTHONPATH="$copy/built" PYTHONMALLOC=malloc ASAN_OPTIONS=detect_leaks=0
export KB_FUZZ_ROUNDS="${KB_FUZZ_ROUNDS:-5000}"
preload="$(gcc -print-file-name=libasan.so) $(gcc -print-file-name=libstdc++.so)"
LD_PRELOAD=$preload "$python" -c 'import sys, kbstore._kernel.native as kernel
sys.exit(None if "/built/" in kernel.__file__ else "the sanitized kernel is not the one in use")'
find "$root/tests" -name 'test_fuzz_*.py' -exec env LD_PRELOAD="$preload" \
    "$python" -m pytest -q --capture=sys -p no:cacheprovider --basetemp "$copy/tests" "$@" {} +
