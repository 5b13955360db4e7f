"""What the language of stays and lags refuses, and what it leaves to older models."""

import pytest

import fracsir_fast as fs


def sir(recovery, parameters=None, more=None, **keywords):
    flows = {"S -> I": "0.5*S*I", "I -> R": recovery} | (more or {})
    return fs.CompartmentModel(list("SIR"), flows, parameters, **keywords)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("1.5*after(3)",), r"at most 1, but is 1.5.*'\(1 - p\)\*after"),
        (("after(3)", {}, {"I -> S": "after(4)"}), "sum of the shares that leave I must be at most 1"),
        (("(1 - p)*after(3)", {"p": 1.2}), "must not be negative, but is 1 - p = -0.2"),
        (("p*after(3)", {"p": "2*q", "q": 0.7}), "at most 1, but is p = 1.4"),
        (("p*after(3)", {"p": "exp(-t)"}), "varies in time, through t. Write a constant share"),
        (("p*after(3)", {"p": fs.Steps([1], [1, 0.5])}), "varies in time, through p"),
        (("S*after(3)",), "depends on the compartment S. Write a constant share"),
        (("after(3)*after(4)",), "write aged"),
        (("sqrt(after(3))",), "write aged"),
        (("I - after(3)",), "only be multiplied by a constant share and added"),
        (("after(3)", {}, {"-> S": "after(3)"}), "needs a compartment to leave"),
        (("after(3)", {}, {"I ->": "min(I, 0.1)"}), r"'I ->'.*proportional to I.*'I\*\(a rate per head\)'"),
        (("after(3) + 0.1",), "proportional to I"),
        (("after(gamma(mean=5*S, sd=1))",), "depends on the compartment S. A law takes constant"),
        (("after(lagged(I, 1))",), "depends on the past of the state"),
        (("after(gamma(mean=m, sd=1))", {"m": lambda t: 3}), "varies in time, through m"),
        (("lagged(I, lag)", {"lag": -1}), "the lag lag must not be negative"),
        (("lagged(I, -1)",), "must not be negative"),
        (("after(lognormal(5, sd))", {"sd": 1e-9}), "at least 0.0001.*write that time"),
        (("after(weibull(shape=0.005, scale=1))", {}), "at least 0.01, but is 0.005$"),
        (("after(0)",), "must be positive"),
        (("after(weibull(shape=log(k), scale=1))", {"k": -1}), "must be a finite number"),
        (("after(mittag_leffler(1.2, 1))",), "order of mittag_leffler.*at most 1"),
        (("after(gamma(5, 2))",), r"gamma\(mean=..., shape=...\) or gamma\(mean=..., sd=...\)"),
        (("after(gamma())",), r"gamma\(mean=..., shape=...\)"),
        (("after(weibul(2, 3))",), "Did you mean 'weibull'"),
        (("after(2*gamma(mean=5, sd=2))",), "whole last argument"),
        (("after(I, 3)",), r"write after\(law\)"),
        (("aged(I + S, 3)",), "aged takes a compartment first"),
        (("k*I", {"k": "lagged(t, 1)"}), "only in the flows"),
    ],
)
def test_bad_flows_are_told_what_to_write(arguments, message):
    with pytest.raises(ValueError, match=message):
        sir(*arguments)


def test_stays_need_order_one():
    model = sir("after(3)")
    for attempt in (
        lambda: sir("after(3)", alpha=(1, 0.9, 1)),
        lambda: sir("aged(S, 3)*I", alpha=0.9),
        lambda: sir("after(3)", derivative=fs.CaputoFabrizio(2)),
        lambda: model.sweep((0, 1), [1, 1, 0], {"alpha": [1, 0.9]}),
        lambda: model.solve((0, 1), [1, 1, 0], sensitivities="alpha"),
        lambda: fs.fit(model, [1, 2], {"I": [1, 2]}, [1, 1, 0], free=["alpha"]),
    ):
        with pytest.raises(ValueError, match=r"for ordinary derivatives.*mittag_leffler"):
            attempt()


def test_a_sweep_refuses_a_member_that_is_at_no_extreme():
    model = sir("p*after(3)", {"p": 0.5, "q": 0.5}, {"I -> S": "q*after(4)"})
    with pytest.raises(ValueError, match="member 1: the sum of the shares"):
        model.sweep((0, 1), [1, 1, 0], {"p": [0.9, 0.6, 0.1], "q": [0.1, 0.6, 0.9]})


@pytest.mark.parametrize(
    ("recovery", "growth", "message"),
    [
        ("I", 0.1, "no flow has after or aged"),
        ("after(3)", "auto", "give infected"),
        ("after(3)", -0.1, "must not be negative"),
        ("after(3)", {"R": 0.1}, "compartment with after or aged"),
        ("after(3)", "steady", "steady"),
        ("after(mittag_leffler(0.5, 1))", 0, "mean stay is infinite"),
    ],
)
def test_bad_initial_growth(recovery, growth, message):
    with pytest.raises(ValueError, match=message):
        sir(recovery, initial_growth=growth).solve((0, 1), [1, 1, 0])


def test_maps_and_schemes_say_what_applies():
    with pytest.raises(TypeError, match="use solve"):
        sir("after(3)").discretize(0.1)
    with pytest.raises(ValueError, match="radau"):
        sir("after(3)").solve((0, 1), [1, 1, 0], method="pece", dt=0.1)


def test_the_new_words_are_still_free_as_names():
    flows = {"aged -> lagged": "after*gamma*aged", "lagged ->": "initial_growth*weibull*lagged"}
    values = {"after": 2, "gamma": 0.25, "weibull": 0, "initial_growth": 1}
    model = fs.CompartmentModel(["aged", "lagged"], flows, values, alpha=0.5).replace(initial_growth=2)
    assert model.solve((0, 1), [1, 0])["aged"][-1] == pytest.approx(fs.mittag_leffler(-0.5, 0.5))
    both = sir("after(gamma(mean=1/gamma, shape=after))", {"gamma": 0.2, "after": 3}, infected=["I"])
    assert both.reproduction_number([1, 0, 0]) == pytest.approx(2.5)
