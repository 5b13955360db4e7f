"""Compiled numerical kernels: nogil Cython without Python objects."""
