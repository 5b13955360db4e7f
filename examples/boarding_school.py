"""Solve and plot the influenza outbreak of 1978 in an English boarding school, at three orders.

The counts are from the British Medical Journal 1978;1:587, as tabulated by De Vries et al. (2006).
"""

import matplotlib.pyplot as plt
import numpy as np

import fracsir_fast as fs

BOYS = 763
DAYS = np.arange(1, 15)
IN_BED = np.array([3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4])
ORDERS = [1, 0.9, 0.8]

model = fs.SIR(beta=1.669226, gamma=0.443450, population=BOYS)
times = np.linspace(0, 14, 281)
curves = []
print("order  squared error   peak  on day")
for order in ORDERS:
    solution = model.replace(alpha=order).solve((0, 14), [BOYS - 1, 1, 0], t_eval=DAYS)
    day, peak = solution.peak("I")
    print(f"{order:5.1f} {np.sum((solution['I'] - IN_BED) ** 2):14.2f} {peak:6.1f} {day:7.2f}")
    curves.append(solution(times)[1])

ax = fs.plotting.order_series(times, curves, ORDERS, name="boys in bed")
ax.plot(DAYS, IN_BED, "o", color="tab:red", label="observed")
ax.set(xlabel="day", title="Influenza in a boarding school, 1978: SIR with the same rates")
ax.legend(frameon=False)
plt.savefig("demo.png", dpi=100)
print("The plot is in demo.png")
