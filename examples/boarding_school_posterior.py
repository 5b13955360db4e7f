"""The posterior of the boarding-school outbreak of 1978 by NUTS, at a fractional order and with a gamma stay.

It needs NumPyro. The counts are from the British Medical Journal 1978;1:587, as tabulated by De Vries et al.
(2006). An argument gives the number of draws.
"""

import sys

import jax
import matplotlib.pyplot as plt
import numpy as np
import numpyro
import numpyro.distributions as dist

import fracsir_fast as fs

numpyro.enable_x64()
DRAWS = int(sys.argv[1]) if sys.argv[1:] else 2000
DAYS, START = np.arange(1, 15), [762, 1, 0]
IN_BED = np.array([3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4])
STAY = {"S -> I": "beta*S*I/763", "I -> R": "after(gamma(mean=days, shape=shape))"}
# Each model, with the range of the flat prior on each free number.
MODELS = {
    "fractional": (fs.SIR(1.7, 0.5, population=763), {"beta": (0, 5), "gamma": (0, 2), "alpha": (0.5, 1)}),
    "gamma stay": (
        fs.CompartmentModel(["S", "I", "R"], STAY, {"beta": 1.5, "days": 2.5, "shape": 2}),
        {"beta": (0, 5), "days": (1, 6), "shape": (0.5, 20)},
    ),
}


def outbreak(expected, priors):
    p = [numpyro.sample(name, dist.Uniform(*ends)) for name, ends in priors.items()]
    numpyro.sample("in bed", dist.NegativeBinomial2(expected(p)[0], 10), obs=IN_BED)


_, rows = plt.subplots(2, 4, figsize=(11, 5), width_ratios=[2, 1, 1, 1], layout="constrained")
for (label, (model, priors)), (curves, *margins), color in zip(MODELS.items(), rows, ["C0", "C1"], strict=True):
    f = model.function(DAYS, START, list(priors), observe="I", rtol=1e-6)
    nuts = numpyro.infer.NUTS(outbreak, dense_mass=True, init_strategy=numpyro.infer.init_to_median)
    chain = numpyro.infer.MCMC(nuts, num_warmup=DRAWS // 4, num_samples=DRAWS, progress_bar=False)
    chain.run(jax.random.key(0), f.to_jax(), priors)
    draws = np.column_stack([chain.get_samples()[name] for name in f.names])
    for ax, name, values in zip(margins, f.names, draws.T, strict=True):
        size = numpyro.diagnostics.effective_sample_size(values[None])
        print(f"{label}, {name}: {values.mean():.3f} +- {values.std():.3f} from {size:.0f} effective draws")
        ax.hist(values, 30, color=color)
        ax.set(xlabel=name, yticks=[])

    times = np.linspace(0, 15, 151)
    ill = model.function(times, START, f.names, observe="I", rtol=1e-6)(draws)[:, 0]  # one batch, on threads
    low, middle, high = np.quantile(ill, [0.025, 0.5, 0.975], axis=0)
    curves.fill_between(times, low, high, color=color, alpha=0.3, linewidth=0, label="95% for the mean")
    curves.plot(times, middle, color=color, label="median")
    curves.plot(DAYS, IN_BED, "o", color="0.15", markersize=4, label="observed")
    curves.set(xlabel="day", ylabel="boys in bed", title=label, ylim=(0, 480))
    curves.legend(frameon=False, fontsize="small")
plt.savefig("boarding-school-posterior.png", dpi=90)
