"""An epidemic in 1,000 patches, each a stepper of its own, coupled by travel."""

import numpy as np
from scipy import sparse

import fracsir_fast as fs

PATCHES, DT, DAYS, TRAVEL = 1000, 0.25, 80, 0.01
rng = np.random.default_rng(1)

# A ring of neighbours with a few long routes. As many travel each way, so the population is conserved.
here = np.arange(PATCHES)
origins = np.append(here, rng.integers(PATCHES, size=300))
destinations = np.append((here + 1) % PATCHES, rng.integers(PATCHES, size=300))
routes = sparse.coo_array((np.full(len(origins), TRAVEL), (origins, destinations)), shape=(PATCHES, PATCHES))
routes = (routes + routes.T).tocsr()
exchange = routes - sparse.diags_array(routes.sum(axis=1))

patches = [
    fs.SIR(beta, 0.2, population=10_000, alpha=0.9).stepper([10_000, 0, 0], DT)
    for beta in rng.uniform(0.5, 0.9, PATCHES)
]
patches[0].move("S", "I", 10)

y = np.array([patch.y for patch in patches])
for step in range(1, round(DAYS / DT) + 1):
    for patch, inflow in zip(patches, exchange @ y, strict=True):
        patch.step(inflow=inflow)
    y = np.array([patch.y for patch in patches])
    if step * DT % 20 == 0:
        reached = np.count_nonzero(y[:, 0] < 9_000)
        print(f"day {step * DT:3.0f}: {y[:, 1].sum():9,.0f} infected, {reached:4} patches reached")
print(f"population: {y.sum():,.3f}")
