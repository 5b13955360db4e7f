"""Stochastic runs against exact distributions. Seeds are fixed, and one in 10,000 would fail a check."""

import multiprocessing
import signal
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from scipy import integrate, special, stats

import fracsir_fast as fs
from fracsir_fast.solvers import _sweeps

LEVEL, SIGMAS = 1e-4, 4.5
SIR = fs.SIR(0.6, 0.3, population=100)


def declared(flows, **parameters):
    names = dict.fromkeys(end.strip() for flow in flows for end in flow.split("->") if end.strip())
    return fs.CompartmentModel(list(names), flows, parameters)


def assert_binomial(counts, people, chances):
    law = stats.binom(people, np.clip(chances, 0, 1))
    assert np.minimum(law.cdf(counts), law.sf(counts - 1)).min() > LEVEL / np.size(counts)


def final_sizes(susceptible, cases, contact, transform):
    """The chance of each count of new cases, by the triangular equations of Ball (1986)."""
    chances = []
    for last in range(susceptible + 1):
        escape = transform(contact * (susceptible - last))
        known = sum(
            special.comb(susceptible - k, last - k) * p / escape ** (k + cases) for k, p in enumerate(chances)
        )
        chances.append((special.comb(susceptible, last) - known) * escape ** (last + cases))
    return np.array(chances)


@pytest.mark.parametrize(
    ("recovery", "transform"),
    [
        ("I/2", lambda s: 1 / (1 + 2 * s)),
        ("after(gamma(mean=2, shape=2.5))", lambda s: (1 + 0.8 * s) ** -2.5),
        ("after(2)", lambda s: np.exp(-2 * s)),
        ("after(3) + I/4", lambda s: (0.25 + s * np.exp(-3 * (s + 0.25))) / (s + 0.25)),
    ],
)
@pytest.mark.parametrize("contact", ["0.1", "(0.1 + 0*t)"])
def test_the_final_size_has_its_exact_distribution(recovery, transform, contact):
    model = declared({"S -> I": f"{contact}*S*I", "I -> R": recovery})
    runs = model.simulate((0, 500), [10, 2, 0], t_eval=[500], runs=20_000, seed=1)
    counts = np.bincount(10 - runs["S"][:, 0].astype(int), minlength=11)
    assert stats.chisquare(counts, len(runs) * final_sizes(10, 2, 0.1, transform)).pvalue > LEVEL


@pytest.mark.parametrize(("r0", "cases"), [(1.5, 1), (3, 1), (2, 3)])
def test_a_markov_sir_dies_out_early_with_the_chance_one_over_r0(r0, cases):
    model = declared({"S -> I": "r0*S*I/N*min(max(60 - I - R, 0), 1)", "I -> R": "I"}, r0=r0, N=1e6)
    runs = model.simulate((0, 500), [10**6, cases, 0], t_eval=[500], runs=10_000, seed=2)  # each stops at 60
    assert_binomial((runs["R"] < 60).sum(), len(runs), r0**-cases)


@pytest.mark.parametrize(
    ("law", "exact"),
    [
        ("exponential(3)", stats.expon(scale=3)),
        ("gamma(mean=3, shape=2.5)", stats.gamma(2.5, scale=1.2)),
        ("gamma(mean=3, sd=0.3)", stats.gamma(100, scale=0.03)),
        ("gamma(shape=0.2, scale=4)", stats.gamma(0.2, scale=4)),
        ("weibull(shape=1.6, scale=6)", stats.weibull_min(1.6, scale=6)),
        ("weibull(shape=0.4, scale=2)", stats.weibull_min(0.4, scale=2)),
        ("lognormal(mean=4, sd=3)", stats.lognorm(np.sqrt(np.log(25 / 16)), scale=3.2)),
        ("mittag_leffler(order=1, scale=2)", stats.expon(scale=2)),
    ],
)
def test_stays_follow_their_law(law, exact):
    shares, people = np.array([0.001, 0.01, *np.linspace(0.05, 0.95, 19), 0.99, 0.999, 0.9999]), 200_000
    times = exact.ppf(shares)
    runs = declared({"I -> R": f"after({law})"}).simulate((0, times[-1]), [people, 0], t_eval=times, seed=3)
    counts = np.diff(runs["R"][0], prepend=0, append=people)
    assert stats.chisquare(counts, people * np.diff(shares, prepend=0, append=1)).pvalue > LEVEL


@pytest.mark.parametrize("order", [0.2, 0.5, 0.9])
def test_a_mittag_leffler_stay_survives_as_that_function(order):
    times = np.geomspace(1e-4, 1e4, 17)
    model = fs.MittagLefflerSIR(0, tau=2, alpha=order)
    runs = model.simulate((0, 1e4), [0, 50_000, 0], t_eval=times, seed=4)
    exact = special.erfcx(np.sqrt(times / 2)) if order == 0.5 else model.survival(times)
    assert_binomial(runs["I"][0], 50_000, exact)


def test_a_plain_time_moves_everyone_at_once_and_round_a_loop():
    model = declared({"A -> B": "after(2)", "B -> A": "after(stay)"}, stay="1/2")
    runs = model.simulate((1, 8), [7, 3], t_eval=[1, 1.49, 1.5, 3, 3.5, 5.9, 8])
    assert runs["A"][0].tolist() == [7, 7, 10, 3, 7, 3, 3]


def test_shares_branch_the_rest_stay_and_a_rate_takes_from_all_ages():
    flows = {"I -> H": "p*after(gamma(mean=4, shape=3))", "I -> R": "0.5*after(6)", "I -> D": "0.02*t*I"}
    runs = declared(flows, p=0.3).simulate((0, 10), {"I": 2000}, t_eval=[3, 10], runs=50, seed=5)
    law = stats.gamma(3, scale=4 / 3)
    for t, counts in zip(runs.t, runs.y.sum(axis=0).T, strict=True):
        waiting = np.exp(-0.01 * t * t) * (0.3 * law.sf(t) + 0.5 * (t < 6) + 0.2)
        treated = 0.3 * integrate.quad(lambda s: law.pdf(s) * np.exp(-0.01 * s * s), 0, t)[0]
        recovered = 0.5 * np.exp(-0.36) * (t > 6)
        assert_binomial(counts, 100_000, [waiting, treated, recovered, 1 - waiting - treated - recovered])


@pytest.mark.parametrize(
    ("rate", "integral"),
    [
        ("3*t", lambda t: 1.5 * t * t),
        ("5*(1 + cos(7*t))", lambda t: 5 * (t + np.sin(7 * t) / 7)),
        ("1e7*exp(-((t - 2.5)/1e-6)**2)", lambda t: 10 * np.sqrt(np.pi) * (t > 2.5)),
        ("4*max(t - 2, 0) + abs(t - 2)", lambda t: 2 + (t - 2) ** 2 * np.where(t > 2, 2.5, -0.5)),
        ("t*t - 4*t + 4", lambda t: ((t - 2) ** 3 + 8) / 3),
        ("2**t + sqrt(t)", lambda t: (2**t - 1) / np.log(2) + t**1.5 / 1.5),
        ("9/(1 + exp(-900*(t - 3)))", lambda t: np.logaddexp(0, 900 * (t - 3)) / 100),
        ("min((1 + t)/max(-X, 0), 5)", lambda t: 5 * t),
        ("min(1/t, 5)", lambda t: 1 + np.log(5 * t)),
        (fs.Steps([-1, 1.5, 2, 9], [7, 2, 0, 6, 1]), lambda t: np.interp(t, [0, 1.5, 2, 4], [0, 3, 3, 15])),
    ],
)
def test_arrivals_at_a_varying_rate_are_poisson(rate, integral):
    model = declared({"-> X": rate}) if isinstance(rate, str) else declared({"-> X": "rate"}, rate=rate)
    times = np.array([1.0, 2, 3, 4])
    runs = model.simulate((0, 4), [0], t_eval=times, runs=2000, seed=6)
    means, counts = np.diff(integral(times), prepend=0), np.diff(runs["X"], prepend=0)
    assert (abs(counts.mean(axis=0) - means) <= SIGMAS * np.sqrt(means / 2000)).all()
    assert runs["X"][:, -1].var() == pytest.approx(means.sum(), rel=0.15)


SEIRS = {
    "S -> E": "beta*(1 + 0.4*sin(t/3))*S*I/(S + E + I + R)",
    "E -> I": "after(lognormal(mean=3, sd=1.5))",
    "I -> R": "0.9*after(weibull(shape=2, scale=4))",
    "I ->": "0.1*after(2) + 0.02*I",
    "R -> S": "after(gamma(mean=12, shape=3))",
}


@pytest.mark.parametrize(
    "model",
    [
        fs.SEIR(fs.Steps([10], [0.9, 0.4]), 0.4, 0.3, birth=100, death=0.01, population=20_000),
        fs.MittagLefflerSIR(3, tau=4, alpha=0.7, death=0.02),
        declared(SEIRS, beta=0.7),
    ],
)
def test_the_mean_approaches_the_solution(model):
    start, times = {"S": 18_000, "I": 2000}, [5, 15, 30]
    runs = model.simulate((0, 30), start, t_eval=times, runs=16, seed=7)
    assert abs(runs.y.mean(axis=0) - model.solve((0, 30), start, times).y).max() < 0.005 * 20_000


def test_one_seed_gives_the_same_runs_however_they_are_divided():
    model = declared(SEIRS, beta=fs.Steps([10], [0.9, 0.4]))

    def simulate(runs=40, seed=8, **options):
        return model.simulate((0, 40), {"S": 95, "I": 5}, runs=runs, seed=seed, **options).y

    whole = simulate(workers=1)
    assert (whole == whole.round()).all()
    assert len(np.unique(whole, axis=0)) == 40
    assert np.array_equal(simulate(workers=3, progress=True), whole)
    assert np.array_equal(simulate(runs=7, t_eval=[0, 20, 40]), whole[:7, :, ::100])
    with ThreadPoolExecutor(2) as pool:
        assert np.array_equal(simulate(executor=pool, chunk_size=3), whole)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert np.array_equal(simulate(executor=pool), whole)
    assert np.array_equal(simulate(seed=np.random.default_rng(8)), whole)
    assert not np.array_equal(simulate(seed=9), whole)
    assert not np.array_equal(simulate(seed=None), simulate(seed=None))


def test_each_run_may_have_its_own_numbers():
    columns = {"beta": [0.5, "0.9*exp(-t/9)", fs.Steps([3], [1, 0.4])], "death": [0, 0.01, 0.1]}
    starts = [[90, 10, 0], [80, 20, 0], [70, 30, 0]]
    runs = SIR.simulate((0, 30), starts, columns, seed=10)
    for k, start in enumerate(starts):
        alone = SIR.replace(**{name: column[k] for name, column in columns.items()})
        assert np.array_equal(alone.simulate((0, 30), start, runs=3, seed=10).y[k], runs.y[k])


def test_a_parameter_named_simulate_keeps_its_attribute():
    model = declared({"X ->": "simulate*X"}, simulate=50)
    assert (model.simulate, model.replace(simulate=3).simulate) == (50, 3)
    assert fs.Model.simulate(model, (0, 9), [4], seed=0)["X"][0, -1] == 0


def test_definitions_are_written_out():
    flows = {"S -> I": "force*S", "I -> R": "0.3*I"}
    named = fs.CompartmentModel(["S", "I", "R"], flows, definitions={"force": "0.006*I"})
    assert np.array_equal(*(model.simulate((0, 50), [95, 5, 0], runs=9, seed=1).y for model in (named, SIR)))


def test_a_population_may_die_out_or_fill_up():
    for beta in 0.5, "0.5 + 0.1*cos(t)":
        dying = declared({"S -> I": "beta*S*I/(S + I)", "S ->": "S", "I ->": "I"}, beta=beta)
        assert not dying.simulate((0, 100), [5, 5], runs=50, seed=11).y[..., -1].any()
    filling = declared({"-> X": "X*(1 - X/K)"}, K=1).simulate((0, 99), [1], {"K": range(1, 120)}, seed=11)
    assert filling["X"][:, -1].tolist() == list(range(1, 120))
    assert (fs.CompartmentModel(["X"], {}).simulate((0, 1), [4]).y == 4).all()


@pytest.mark.parametrize(
    ("model", "changes", "message"),
    [
        (SIR.replace(alpha=0.9), {}, "alpha is 0.9, but a fractional derivative.* no process"),
        (SIR, {"parameters": {"alpha[I]": [1, 0.8, 1]}}, "no process"),
        (SIR.replace(derivative=fs.GeneralDerivative(lambda s: s**0.9)), {}, "no process"),
        (fs.CaputoFabrizioSIS(0.7, 0.2, alpha=0.5), {}, "no process"),
        (fs.MittagLefflerSIR(3, 4, alpha=0.5, alpha_infectivity=0.8), {}, "needs alpha_infectivity = 1"),
        (declared({"S -> I": "S*aged(I, 3)"}), {}, "'S -> I' uses aged"),
        (declared({"S -> I": "S", "I ->": "after(2) + I*lagged(S, 3)"}), {}, "'I ->' uses lagged"),
        (fs.CompartmentModel(["S", "I"], {"I -> S": "after(2)"}, initial_growth=0), {}, "take initial_growth"),
        (SIR.replace(beta=lambda t: 0.5), {}, "Python function for beta"),
        (SIR, {"y0": [0.99, 0.01, 0]}, r"whole people.* y0\[S\] is 0.99"),
        (SIR, {"y0": {"I": [1, 2.5, 3]}}, r"y0\[I\] is 2.5"),
        (SIR, {"y0": [1e17, 1, 0]}, "up to 1e"),
        (SIR, {"y0": [9, -1, 0]}, "y0"),
        (SIR, {"runs": 0}, "runs must be at least 1"),
        (SIR, {"runs": 10**12}, "fewer runs"),
        (SIR, {"runs": 4, "parameters": {"beta": [1, 2]}}, "runs is 4, but"),
        (SIR, {"seed": -1}, "seed must be"),
        (SIR, {"max_events": 0}, "max_events must be at least 1"),
    ],
)
def test_bad_input_is_refused(model, changes, message):
    with pytest.raises(ValueError, match=message):
        model.simulate(**{"t_span": (0, 10), "y0": {"S": 9, "I": 1}} | changes)


@pytest.mark.parametrize(
    ("flows", "message"),
    [
        ({"X -> Y": "50"}, "'X -> Y' is 50 at .* X is empty"),
        ({"X -> Y": "50 + t"}, "X is empty"),
        ({"-> X": "9*(5.5 - X)"}, "'-> X' is -4.5 at .* not negative"),
        ({"-> X": "cos(t)"}, "not negative"),
        ({"-> X": "1 - 1e6*exp(-((t - 3)/1e-5)**2)"}, "not negative"),
        ({"-> X": "sqrt(2 - t)"}, "is nan"),
        ({"X ->": "9*X", "-> X": "1/X"}, "is inf"),
        ({"-> X": "abs(t - 2)**-0.5"}, "no bound just after t = 2"),
        ({"-> X": "X**2"}, "passed max_events = 10,000"),
        ({"X -> Y": "after(1e-100)", "Y -> X": "after(1e-100)"}, "passed max_events"),
    ],
)
def test_a_run_that_cannot_go_on_is_reported(flows, message):
    with pytest.warns(RuntimeWarning, match=f"3 of 3 members failed.*{message}"):
        runs = declared(flows).simulate((0, 10), {"X": 2}, runs=3, seed=12, max_events=10_000)
    for member, error in runs.failures.items():
        assert isinstance(error, fs.SolverError)
        assert np.array_equal(np.isnan(runs["X"][member]), (runs.t >= error.t) & (runs.t > 0))


@pytest.mark.parametrize("flow", ["X", "X*(2 + cos(t))", "after(lognormal(mean=1e30, sd=1e29))"])
@pytest.mark.usefixtures("heeding_sigint")
def test_ctrl_c(monkeypatch, flow):
    control, timer = _sweeps.Control(), threading.Timer(0.05, signal.raise_signal, [signal.SIGINT])
    monkeypatch.setattr(_sweeps, "Control", lambda: timer.start() or control)
    with pytest.raises(KeyboardInterrupt):
        declared({"X ->": flow}).simulate((0, 10), [1e14], runs=4, max_events=10**15, workers=2)
    assert control.done == 0
    timer.join()
