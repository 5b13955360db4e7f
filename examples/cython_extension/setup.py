"""Build with: python setup.py build_ext --inplace"""

from pathlib import Path

from Cython.Build import cythonize
from setuptools import setup

import fracsir_fast

# Cython finds an installed package by itself. The include path is for an editable install.
setup(
    name="host", ext_modules=cythonize("host.pyx", include_path=[str(Path(fracsir_fast.__file__).parents[1])])
)
