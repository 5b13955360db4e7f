import numpy as np

USES_AVX2: bool
mittag_leffler: np.ufunc
mittag_leffler_derivative: np.ufunc

def through_c_interface(z: complex, alpha: float, beta: float, gamma: float) -> complex: ...
