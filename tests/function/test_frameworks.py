"""The adapters, against the real libraries. `make test-frameworks` installs those and runs these."""

import numpy as np
import pytest
from support import ROOT, run_python

import fracsir_fast as fs

pytestmark = pytest.mark.frameworks

DAYS, Y0 = np.arange(1.0, 15), [762, 1, 0]
ILL = np.array([3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4])


@pytest.fixture(params=[1, 12], ids=["forward", "reverse"])
def case(request):
    """A function, and Poisson's log-likelihood with its gradient from a plain solve."""
    beta = fs.Steps(range(1, request.param + 1), np.linspace(1.8, 1.6, request.param + 1))
    model = fs.SIR(beta, 0.45, population=763, alpha=0.95)
    f = model.function(DAYS, Y0, ["beta", "alpha"], observe="I", rtol=1e-10)
    assert f._sweeps == (request.param > 1)
    sol = model.solve((0, 14), Y0, DAYS, rtol=1e-12, sensitivities=f.names)
    gradient = [(ILL / sol["I"] - 1) @ sol.sensitivities[name][1] for name in f.names]
    return f, np.sum(ILL * np.log(sol["I"]) - sol["I"]), np.array(gradient)


@pytest.fixture
def jax():
    import jax

    with jax.enable_x64(True):
        yield jax


@pytest.mark.parametrize("backend", ["cpu", "another"])
def test_jit_vmap_and_grad(jax, case, backend, monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: backend)
    f, value, gradient = case
    series = f.to_jax()

    def loss(p):
        return (ILL * jax.numpy.log(y := series(p)) - y).sum()

    assert float(loss(list(f.p0))) == pytest.approx(value, rel=1e-9)
    assert np.array(jax.grad(loss)(f.p0)) == pytest.approx(gradient, rel=1e-6)
    assert np.array(jax.jacrev(series)(f.p0)) == pytest.approx(f.jacobian(f.p0), rel=1e-6, abs=1e-6)
    points = np.array([[f.p0, 2 * f.p0]] * 3)  # the second has an order above 1
    values, gradients = map(np.array, jax.jit(jax.vmap(jax.vmap(jax.value_and_grad(loss))))(points))
    assert values[:, 0] == pytest.approx([value] * 3, rel=1e-9)
    assert gradients[2, 0] == pytest.approx(gradient, rel=1e-6)
    assert np.isnan(values[:, 1]).all()
    assert "alpha must be" in str(f.failure)
    np.testing.assert_array_equal(series(points), f(points))


def test_jax_is_told_of_32_bits_and_of_a_wrong_shape(jax):
    f = fs.SIR(1.7, 0.45, population=763).function(DAYS, Y0, "beta")
    series = f.to_jax()
    assert np.array(jax.jacfwd(series)(f.p0)) == pytest.approx(f.jacobian(f.p0))
    with pytest.raises(ValueError, match="last axis"):
        series([1, 2])
    for call in (f.to_jax, lambda: series([1])):
        with jax.enable_x64(False), pytest.raises(RuntimeError, match="jax_enable_x64"):
            call()


@pytest.mark.filterwarnings("ignore")  # PyMC's own
def test_pymc(case):
    import cloudpickle
    import pymc as pm

    f, value, gradient = case
    with pm.Model() as model:
        y = f.to_pytensor()(pm.Flat("p", shape=len(f.names)))
        pm.Potential("likelihood", (ILL * pm.math.log(y) - y).sum())
    model = cloudpickle.loads(cloudpickle.dumps(model))  # as for chains in other processes
    assert model.compile_logp(mode="FAST_COMPILE")({"p": f.p0}) == pytest.approx(value, rel=1e-9)
    assert model.compile_dlogp(mode="FAST_COMPILE")({"p": f.p0}) == pytest.approx(gradient, rel=1e-6)
    with pytest.raises(ValueError, match="must be a vector"):
        f.to_pytensor()([1.0])


def test_the_example_finds_the_posterior(tmp_path):
    """Against the means of the same posterior on a grid."""
    text = run_python(ROOT / "examples" / "boarding_school_posterior.py", "600", folder=tmp_path)
    found = [float(line.split(": ")[1].split()[0]) for line in text.splitlines()[:3]]
    axes = np.linspace(1.4, 2.2, 17), np.linspace(0.4, 0.75, 15), 1 - (np.arange(40) + 0.5) / 400
    grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 3)
    mean = fs.SIR(1, 1, population=763).function(DAYS, Y0, ["beta", "gamma", "alpha"], observe="I")(grid)[:, 0]
    logs = (ILL * np.log(mean) - (ILL + 10) * np.log(mean + 10)).sum(axis=1)
    expected = np.average(grid, axis=0, weights=np.exp(logs - logs.max()))
    assert (np.abs(found - expected) < [0.03, 0.015, 0.004]).all()
