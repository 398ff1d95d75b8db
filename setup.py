"""Builds the kernel. Everything else about the package is in pyproject.toml."""

import os

from Cython.Build import cythonize
from setuptools import Extension, setup

# Some Pythons are built with -O2, but a level that the builder asks for is kept. -g0 shortens the build.
flags = [] if any(flag.startswith("-O") for flag in os.environ.get("CFLAGS", "").split()) else ["-O3", "-g0"]
kernel = Extension("kbstore._kernel.native", ["kbstore/_kernel/native.pyx"], extra_compile_args=flags)
setup(ext_modules=cythonize([kernel], build_dir="build/cython"))
