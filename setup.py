"""Compile every .pyx file of the package. FRACSIR_FAST_CHECKED=1 adds bounds checks and AddressSanitizer."""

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
    compile_flags, link_flags = ["-O3", "-g0", "-fno-math-errno", "-fno-wrapv"], []

extensions = [
    Extension(
        ".".join(source.with_suffix("").parts),
        [source.as_posix()],
        include_dirs=[numpy.get_include(), str(PACKAGE / "_core"), str(PACKAGE / "include")],
        depends=[header.as_posix() for header in PACKAGE.rglob("*.h")],
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_2_0_API_VERSION")],
        extra_compile_args=compile_flags,
        extra_link_args=link_flags,
    )
    for source in sorted(PACKAGE.rglob("*.pyx"))
]

setup(
    ext_modules=cythonize(
        extensions,
        nthreads=os.cpu_count() if sys.platform == "linux" else 0,  # elsewhere workers would rerun this file
        build_dir="build/checked/cython" if CHECKED else "build/cython",
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
            "cpow": True,
            "auto_pickle": False,
        },
    ),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
