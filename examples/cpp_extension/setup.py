"""Build with: python setup.py build_ext --inplace"""

from setuptools import Extension, setup

import fracsir_fast

setup(name="host", ext_modules=[Extension("host", ["host.cpp"], include_dirs=[fracsir_fast.get_include()])])
