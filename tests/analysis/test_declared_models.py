"""Models as users write them, against answers worked out by hand."""

import math

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.polynomial import Polynomial
from numpy.testing import assert_allclose

import fracsir_fast as fs

MU = 1 / (70 * 365)


def declare(compartments, flows, infected, mortal="", alpha=1, **parameters):
    deaths = {f"{name} ->": f"mu*{name}" for name in mortal}
    return fs.CompartmentModel(
        list(compartments), deaths | flows, parameters, alpha=alpha, infected=list(infected)
    )


@pytest.mark.parametrize("alpha", [1, (0.9, 0.8, 0.7, 0.95)])
def test_seirs_in_ten_million_people(alpha):
    flows = {"-> S": "mu*N", "S -> E": "0.4*S*I/N", "E -> I": "E/5", "I -> R": "I/7", "R -> S": "R/365"}
    model = declare("SEIR", flows, "EI", "SEIR", alpha, mu=MU, N=1e7)
    r0 = 0.4 / (1 + 5 * MU) / (1 / 7 + MU)
    shares = np.array([5 * (1 / 7 + MU), 1, 1 / 7 / (1 / 365 + MU)])
    free, endemic = model.equilibria()
    assert model.r0 == pytest.approx(r0, rel=1e-12)
    assert (free.stable, endemic.stable) == (False, True)
    assert_allclose(endemic.state / 1e7, [1 / r0, *(1 - 1 / r0) * shares / shares.sum()], rtol=1e-10)


@settings(max_examples=15)
@given(st.floats(0.2, 1.2), st.floats(0.01, 0.1), st.floats(0.05, 1), st.sampled_from([1, 1e7]))
def test_a_leaky_vaccine_gives_the_roots_of_its_quadratic(r0, leak, uptake, size):
    flows = {"-> S": "mu*N", "S -> I": "beta*S*I/N", "V -> I": "leak*beta*V*I/N", "I -> S": "I"}
    beta = r0 * 1.001 * (0.003 + uptake) / (0.003 + leak * uptake)
    numbers = {"beta": beta, "leak": leak, "mu": 0.001, "N": size}
    model = declare("SIV", flows | {"S -> V": f"{uptake}*S", "V -> S": "0.002*V"}, "I", "SIV", **numbers)
    i = Polynomial([0, 1])
    balance = (beta * (1 - i) - 1.001) * (leak * beta * i + 0.003 + uptake) - beta * (1 - leak) * uptake * (
        1 - i
    )
    assume(abs(r0 - 1) > 1e-3)
    assert model.r0 == pytest.approx(r0, rel=1e-11)
    want = sorted(root.real for root in balance.roots() if not root.imag and 0 < root < 1)
    assert_allclose([each.state[1] / size for each in model.equilibria()], [0, *want], rtol=1e-8)


def test_hosts_and_vectors_each_keep_their_number():
    flows = {"S -> I": "0.1*S*V/(S + I)", "I -> S": "0.01*I", "U -> V": "0.1*U*I/(S + I)", "V -> U": "0.1*V"}
    model, y0 = declare("SIUV", flows, "IV"), [9999, 1, 50_000, 0]
    assert model.reproduction_number(y0) == pytest.approx(math.sqrt(50))
    assert_allclose(model.equilibria(y0)[1].state[[1, 3]], [1e4 * 49 / 51, 5e4 * 49 / 100])


def test_a_weaker_strain_invades_by_superinfection():
    flows = {"-> S": "mu", "S -> I": "beta*S*I", "S -> J": "0.3*S*J", "I -> J": "0.3*I*J"}
    model = declare("SIJ", flows | {"I ->": "0.15*I", "J ->": "0.25*J"}, "IJ", "S", beta=1, mu=0.05)
    points = model.discretize(0.05).bifurcation_points("beta", (0.1, 0.3))
    assert_allclose([point.value for point in points], [0.15, 0.192, 0.2], rtol=1e-9)
    assert [point.changes_stability for point in points] == [False, True, True]


@pytest.mark.parametrize(
    ("compartments", "flows", "infected", "r0"),
    [
        ("I", {"-> I": "0.3*I*(1 - I) - 0.1*I"}, "I", 3),
        ("SI", {"S -> I": "0.4*S*I/(S + I) - 0.1*I"}, "I", 4),
        ("SI", {"S -> I": "0.1*S*I/(S + I) - 0.4*I", "I -> S": "0.1*I"}, "I", 0.2),
        ("SI", {"-> S": "1 - 0.4*S*I - S", "-> I": "-0.1*I + 0.4*S*I"}, "I", 4),
        ("SEI", {"-> S": "1 - 3*S*I - S", "-> E": "3*S*I - 3*E", "-> I": "2*E - (1 + 3)*I"}, "EI", 0.5),
        ("SI", {"S -> I": "0.4*S*I/(S + I) - 0.1*S*I/(S + I)", "I -> S": "0.1*I"}, "I", 3),
        ("SI", {"S -> I": "I*(0.4*S/(S + I) - 0.1)"}, "I", 4),
        ("SI", {"S -> I": "I*(0.1*S/(S + I) - 0.4)", "I -> S": "0.1*I"}, "I", 0.2),
        ("SI", {"-> S": "1 - S", "-> I": "S - S*exp(-0.4*I) - 0.1*I"}, "I", 4),
        ("SIP", {"-> S": "1 - S", "-> P": "1 - P", "-> I": "0.4*S*I - 0.1*I - 0.1*P*I"}, "I", 2),
        ("SI", {"-> S": "1 - S + S*log(1 - I)", "-> I": "-S*log(1 - I) - 0.25*I"}, "I", 4),
        ("I", {"-> I": "0.3*I - 0.3*I*I - 0.1*I"}, "I", 3),
        ("SI", {"S -> I": "0.4*S*I/(S + I)"}, "I", math.inf),
        ("SI", {"-> S": "S*(1 - S/1000)*(S/100 - 1)", "S -> I": "S*I/100", "I ->": "5*I"}, "I", 2),
    ],
)
def test_r0_of_net_rates(compartments, flows, infected, r0):
    assert declare(compartments, flows, infected).r0 == pytest.approx(r0)


@pytest.mark.parametrize(
    ("flows", "message"),
    [
        ({"S -> I": "I*min(0.4*S/(S + I) - 0.1, 1)"}, "a flow of its own"),
        ({"S -> I": "I*sin(0.1*S/(S + I) - 0.4)", "I -> S": "0.1*I"}, "a flow of its own"),
        ({"I -> S": "0.1*I - 0.4*S*I/(S + I)"}, "no flow leads into"),
        ({"S -> I": "0.4*S*(I + 1)", "I -> S": "I"}, "no case may be imported"),
    ],
)
def test_r0_is_refused_where_new_cases_cannot_be_told_apart(flows, message):
    with pytest.raises(ValueError, match=message):
        _ = declare("SI", flows, "I").r0


def test_a_continuum_is_shown_at_the_population_that_r0_uses():
    model = declare("SI", {"S -> I": "2*S*I/N", "I ->": "I"}, "I", N=1e7)
    (only,) = model.equilibria()
    assert (model.r0, only.stable) == (pytest.approx(2), False)
    assert_allclose(only.state, [1e7, 0])


def test_positivity_of_an_outflow_with_several_terms():
    flows = {"-> S": "16", "S -> I": "0.01*S*I", "I -> R": "0.1*I + 2*I/(1 + 2*I)"}
    step_map = declare("SIR", flows, "I", "SIR", mu=0.1).discretize(0.45)
    conditions = step_map.positivity()
    assert conditions.holds
    assert_allclose(list(conditions.losses.values()), 0.45 * np.array([1.7, 2.2, 0.1]))
    assert step_map.iterate([0, 1e-3, 0], 50).min() >= 0
