"""Run the Cython host, after building it with setup.py."""

import host

import fracsir_fast as fs

value, exact = host.relax(alpha=0.7, dt=1e-4, steps=50_000)
print(f"relaxation: {value:.4f}, exact {exact:.4f}")

final = host.square_root_epidemic([10, 1, 0], beta=0.05, gamma=0.03, alpha=0.75, dt=1, steps=50)
same = fs.SqrtSIR(0.05, 0.03, alpha=0.75).solve((0, 50), [10, 1, 0], method="nsfd", dt=1)
print(f"NSFD: I = {final[1]:.9f}, from Python {same['I'][-1]:.9f}")

stepper = fs.SIR(0.6, 0.2, alpha=0.9).stepper([0.999, 0.001, 0], dt=0.01)
peak = host.react(stepper, steps=20_000, threshold=0.05, usual=0.6, cautious=0.15)
print(f"peak under control: {peak:.3f} by t = {stepper.t:g}")
