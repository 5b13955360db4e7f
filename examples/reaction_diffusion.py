"""An epidemic that spreads over a grid, with memory in every cell.

    D^alpha S = diffusion * Laplacian(S) - beta*S*I
    D^alpha I = diffusion * Laplacian(I) + beta*S*I - gamma*I
    D^alpha R = diffusion * Laplacian(R) + gamma*I

This program owns the grid and the loop, and a CaputoMemory holds the past. Each step is implicit. The
diffusion is solved exactly in cosine modes, so nobody leaves the square, and the reactions are iterated.

    python reaction_diffusion.py [--side 64] [--days 60] [--alpha 0.85]
"""

import argparse

import numpy as np
from scipy.fft import dctn, idctn

import fracsir_fast as fs

BETA, GAMMA, DIFFUSION = 0.9, 0.25, 2.0  # the cells are 1 apart


def reactions(y):
    infections, recoveries = BETA * y[0] * y[1], GAMMA * y[1]
    return np.stack([-infections, infections - recoveries, recoveries])


def simulate(y0, alpha, dt, steps):
    """Yield the time and the state, of shape (3, side, side), after each step."""
    memory = fs.CaputoMemory(y0, alpha, dt, horizon=steps * dt, tolerance=1e-8)
    side = y0.shape[-1]
    waves = 4 * np.sin(np.pi * np.arange(side) / (2 * side)) ** 2  # of minus the second difference
    divisor = memory.weight + DIFFUSION * (waves[:, None] + waves)
    for _ in range(steps):
        # weight * (y - baseline) = diffusion * Laplacian(y) + reactions(y)
        known, y = memory.weight * memory.baseline, memory.y
        for _ in range(100):
            guess, y = y, idctn(dctn(known + reactions(y), axes=(1, 2)) / divisor, axes=(1, 2))
            if abs(y - guess).max() < 1e-10:
                break
        else:
            raise RuntimeError(f"the step from t = {memory.t:g} did not converge: shorten dt")
        memory.commit(y)
        yield memory.t, memory.y


def outbreak(side):
    """A few cases in the middle of a susceptible square."""
    y0 = np.zeros((3, side, side))
    y0[1, side // 2, side // 2] = 0.1
    y0[0] = 1 - y0[1]
    return y0


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--side", type=int, default=64)
    parser.add_argument("--days", type=int, default=60)
    parser.add_argument("--alpha", type=float, default=0.85)
    options = parser.parse_args()
    print("day  infected  area reached")
    states = simulate(outbreak(options.side), options.alpha, dt=0.1, steps=10 * options.days)
    for step, (t, y) in enumerate(states, start=1):
        if step % 50 == 0:
            print(f"{t:3.0f}  {y[1].mean():8.2%}  {(y[0] < 0.9).mean():12.1%}")


if __name__ == "__main__":
    main()
