"""Builds the kernel. Everything else about the package is in pyproject.toml."""

from Cython.Build import cythonize
from setuptools import Extension, setup

kernel = Extension("kbstore._kernel.native", ["kbstore/_kernel/native.pyx"], extra_compile_args=["-O3"])
setup(ext_modules=cythonize([kernel], build_dir="build/cython"))
