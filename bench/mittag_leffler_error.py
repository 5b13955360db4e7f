"""Draw the error of mittag_leffler over the complex plane, as docs/images/mittag-leffler-error.png.

The reference is the defining series in mpmath. It takes a minute or two.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import mpmath as mp
import numpy as np
from matplotlib.colors import LogNorm

import fracsir_fast as fs

PICTURE = Path(__file__).parents[1] / "docs" / "images" / "mittag-leffler-error.png"
PARAMETERS = [(0.7, 1, 1), (1.6, 0.8, 1), (0.8, 1.2, 2.5)]
SIDE = 80  # points; even, so that the lower half mirrors the upper
RADIUS = 55  # |z|^(1/alpha) at the middle of an edge, which takes in every method
DIGITS = 70  # the terms reach exp(90) in the corners
COLOURS = LogNorm(1e-17, 1e-13)


def coefficients(alpha, beta, gamma, largest):
    """Those that matter for |z| <= largest, highest power first."""
    found, weight = [], mp.mpf(1)
    while len(found) < 10 or abs(found[-1]) * mp.mpf(largest) ** len(found) > 1e-30:
        k = len(found)
        found.append(weight * mp.rgamma(mp.mpf(alpha) * k + beta))
        weight *= (mp.mpf(gamma) + k) / (k + 1)
    return found[::-1]


def errors(z, parameters):
    """The relative error over max(1, condition number)."""
    series = coefficients(*parameters, abs(z).max())
    computed, result = fs.mittag_leffler(z, *parameters), np.empty(z.shape)
    for row, column in np.ndindex(SIDE // 2, SIDE):
        point, value, slope = mp.mpc(z[row, column]), 0, 0
        for coefficient in series:
            value, slope = value * point + coefficient, slope * point + value
        scale = max(abs(value), abs(point * slope))
        result[row, column] = abs(mp.mpc(computed[row, column]) - value) / scale
        result[-1 - row, column] = abs(mp.mpc(computed[-1 - row, column]) - mp.conj(value)) / scale
    return result


def main():
    mp.mp.dps = DIGITS
    figure, panels = plt.subplots(1, len(PARAMETERS), figsize=(11, 3.8), layout="constrained")
    for panel, parameters in zip(panels, PARAMETERS, strict=True):
        edge = RADIUS ** parameters[0]
        axis = edge * (np.arange(1 - SIDE, SIDE, 2) / SIDE)
        error = errors(axis + 1j * axis[:, None], parameters)
        image = panel.imshow(
            np.maximum(error, COLOURS.vmin),
            norm=COLOURS,
            cmap=plt.get_cmap("viridis", 8),
            origin="lower",
            extent=(-edge, edge, -edge, edge),
            interpolation="nearest",
        )
        title = "alpha = {}, beta = {}, gamma = {}".format(*parameters)
        panel.set_title(f"{title}\nlargest {error.max():.1e}", fontsize=10)
        panel.set_xlabel("Re z")
    panels[0].set_ylabel("Im z")
    figure.colorbar(image, ax=panels, shrink=0.8, label="relative error / max(1, condition)")
    figure.savefig(PICTURE, dpi=100)


if __name__ == "__main__":
    main()
