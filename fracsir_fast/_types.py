"""Type names that every folder uses."""

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
ComplexArray = NDArray[np.complex128]
