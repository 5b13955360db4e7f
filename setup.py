"""Compile every .pyx file of the package. FRACSIR_FAST_CHECKED=1 adds bounds checks and AddressSanitizer."""

import gc
import multiprocessing
import os
import sys
from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup

CHECKED = os.environ.get("FRACSIR_FAST_CHECKED") == "1"
PACKAGE = Path("fracsir_fast")

# No -march or -ffast-math: wheels are portable and arithmetic is IEEE. AVX2 is chosen at run time.
if sys.platform == "win32":
    compile_flags, link_flags = ["/O2"], []
elif CHECKED:
    link_flags = ["-fsanitize=address,bounds", "-fno-sanitize-recover=all"]
    compile_flags = ["-O1", "-g", "-fno-omit-frame-pointer", *link_flags]
else:
    compile_flags, link_flags = ["-g0", "-fno-math-errno", "-fno-wrapv"], []


def optimization(source):
    """The loops are in _core. The rest is mostly Cython's glue, on which -O3 takes far longer for nothing."""
    return [] if sys.platform == "win32" or CHECKED else ["-O3" if "_core" in source.parts else "-O1"]


extensions = [
    Extension(
        ".".join(source.with_suffix("").parts),
        [source.as_posix()],
        include_dirs=[numpy.get_include(), str(PACKAGE / "_core"), str(PACKAGE / "include")],
        depends=[header.as_posix() for header in PACKAGE.rglob("*.h")],
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_2_0_API_VERSION")],
        extra_compile_args=compile_flags + optimization(source),
        extra_link_args=link_flags,
    )
    for source in sorted(PACKAGE.rglob("*.pyx"))
]

gc.disable()  # collecting Cython's syntax trees takes nearly as long as compiling them

# Only forked workers do not rerun this file, and forking is no longer the default from Python 3.14.
FORKS = sys.platform == "linux"
if FORKS:
    multiprocessing.set_start_method("fork", force=True)

setup(
    ext_modules=cythonize(
        extensions,
        nthreads=os.cpu_count() if FORKS else 0,
        build_dir="build/checked/cython" if CHECKED else "build/cython",
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
            "cpow": True,
            "auto_pickle": False,
            "freethreading_compatible": True,  # docs/architecture.md says what threads share
            "emit_code_comments": CHECKED,
            "binding": False,  # a module with public functions turns it on, for their signatures
        },
    ),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
