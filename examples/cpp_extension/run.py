"""Run the C++ host, after building it with setup.py."""

import host

import fracsir_fast as fs

stepper = fs.SIR(0.6, 0.2, alpha=0.9).stepper([0.999, 0.001, 0], dt=0.01)
twin = stepper.copy()
doses = host.campaign(stepper, 8, 700, 0.1)
print(f"weekly pulses vaccinate {doses:.3f} of the population by t = {stepper.t:g}")

for _ in range(8):
    twin.step(700)
    twin.move("S", "R", fraction=0.1)
print("the same as from Python:", stepper.y.tolist() == twin.y.tolist())
