"""A package that uses mtp2core's compiled interface. tests/test_kernels.py builds it."""

from pathlib import Path

from Cython.Build import cythonize
from setuptools import setup

import mtp2core

# Cython searches sys.path by itself, which is enough unless mtp2core is an editable install.
include_path = [str(Path(mtp2core.__file__).parents[1])]
setup(name="backend", ext_modules=cythonize("backend.pyx", include_path=include_path))
