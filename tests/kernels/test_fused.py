"""Generated loops within JAX's transformations, against plain JAX and finite differences."""

import logging
import os
import re
import shutil
import subprocess
import sys
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from awrax_kernels import LandModel, Parameter, Store, tuned_jit
from awrax_kernels._generated import fused, handler
from awrax_kernels.awral.physics import PROCESSES
from awrax_kernels.awral.simulation import awral_for
from awrax_kernels.gr4j import GR4J
from awrax_kernels.models import MODELS
from awrax_kernels.simulation import make_step, simulate
from tests.cases import ROOT, random_case
from tests.kernels.loops import RAIN, RATES, by_hand, plain_path, reservoir

pytestmark = pytest.mark.machine_code


def spill(run, rate, rain=RAIN, threshold=1.0):
    return (run(rate, rain, threshold) ** 2).mean()


def of_rate(run):
    return partial(spill, run)


def linearised(run, rate):
    return jax.linearize(of_rate(run), rate)[1](1.0)


def in_a_loop(run, rate, scale=1.0):
    """As in a user's own loop over days. `scale` reaches one call, and `rate` the other."""

    def step(held, today):
        rain = held * RAIN[:3] + today
        return held + spill(run, rate, rain) * spill(run, 0.2, scale * (RAIN[:3] + today)), None

    return jax.lax.scan(step, 1.0, jnp.arange(3.0) / 4)[0]


FIRST = {
    "vmap": lambda run: jax.vmap(run)(RATES),
    "vmap of wide calls": lambda run: jax.vmap(lambda r: run(r, np.tile(RAIN, 4)))(RATES),
    "vmap of vmap": lambda run: jax.vmap(jax.vmap(run))(np.outer(RATES, [1, 2, 3]).astype("f4")),
    "jvp": lambda run: jax.jvp(run, (0.3, RAIN, 1.0), (1.0, RAIN, 0.5)),
    "jacfwd": lambda run: jax.jacfwd(lambda both: run(both[0], RAIN, both[1])[-1])(RATES),
    "jacrev": lambda run: jax.jacrev(lambda both: run(both[0], RAIN, both[1])[-1])(RATES),
    "grad in everything": lambda run: jax.grad(of_rate(run), (0, 1, 2))(0.3, RAIN, 1.0),
    "grad of one lane's day": lambda run: jax.grad(of_rate(run))(0.3, RAIN[:1, :1], 0.1),
    "vmap of grad": lambda run: jax.vmap(jax.grad(of_rate(run)))(RATES),
    "vmap of grad in what is shared": lambda run: jax.vmap(
        jax.grad(partial(spill, run, 0.3, RAIN))
    )(RATES),
    "grad of vmap": lambda run: jax.grad(lambda r: jax.vmap(of_rate(run))(r).sum())(RATES),
    "grad of jit": lambda run: jax.grad(jax.jit(of_rate(run)))(0.3),
    "grad of tuned_jit": lambda run: jax.grad(tuned_jit(of_rate(run)))(0.3),
    "grad of scan": lambda run: jax.grad(
        lambda r: jax.lax.scan(lambda r, _: (r + 0.1 * spill(run, r), None), r, length=3)[0]
    )(0.3),
    "grad of cond": lambda run: jax.grad(lambda r: jax.lax.cond(r != 0, of_rate(run), abs, r))(0.3),
    "grad of checkpoint": lambda run: jax.grad(jax.checkpoint(of_rate(run)))(0.3),
    "linear_transpose": lambda run: jax.linear_transpose(jax.linearize(of_rate(run), 0.3)[1], 0.3)(
        1.0
    ),
}
HIGHER = {
    "hessian": lambda run: jax.hessian(lambda both: spill(run, both[0], RAIN, both[1]))(RATES),
    "hessian of a sum": lambda run: jax.hessian(lambda r: run(r).sum())(0.3),
    "jacfwd of jit of grad": lambda run: jax.jacfwd(jax.jit(jax.grad(of_rate(run))))(0.3),
    "grad of grad": lambda run: jax.grad(jax.grad(of_rate(run)))(0.3),
    "grad of jacfwd": lambda run: jax.grad(jax.jacfwd(of_rate(run)))(0.3),
    "jacfwd of jacfwd": lambda run: jax.jacfwd(jax.jacfwd(of_rate(run)))(0.3),
    "grad of linearize": lambda run: jax.grad(partial(linearised, run))(0.3),
    "in the rain, of the gradient in the rate": lambda run: jax.grad(jax.grad(of_rate(run)), 1)(
        0.3, RAIN
    ),
    "in a weight, of the gradient": lambda run: jax.grad(
        lambda weight: jax.grad(lambda r: (weight * run(r)[-1]).sum())(0.3)
    )(RAIN[0]),
    "hessian of scan": lambda run: jax.hessian(partial(in_a_loop, run))(0.3),
    "grad of grad of scan": lambda run: jax.grad(jax.grad(partial(in_a_loop, run)))(0.3),
    "mixed, of scan": lambda run: jax.grad(jax.grad(partial(in_a_loop, run)), 1)(0.3, 1.0),
    "third": lambda run: jax.grad(jax.jacfwd(jax.grad(of_rate(run))))(0.3),
}


@pytest.mark.parametrize(
    "name",
    [*FIRST, *(pytest.param(k, marks=(pytest.mark.slow, pytest.mark.newest)) for k in HIGHER)],
)
def test_a_transformed_loop_gives_what_plain_jax_does(name):
    runs = reservoir, partial(by_hand, xp=jnp)
    generated, plain = (jax.jit(partial((FIRST | HIGHER)[name], run)) for run in runs)
    text = generated.lower().as_text()
    assert "custom_call @awrax_" in text
    assert name not in FIRST or not re.search(r"compare +GT", text)  # no day is left to XLA
    jax.tree.map(partial(np.testing.assert_allclose, rtol=2e-4, atol=1e-8), generated(), plain())


def test_a_gradient_needs_no_jit():
    rain = RAIN.astype(float)
    change = spill(by_hand, 0.3 + 1e-7, rain) - spill(by_hand, 0.3 - 1e-7, rain)
    assert jax.grad(of_rate(reservoir))(0.3) == pytest.approx(change / 2e-7, rel=1e-4)


@pytest.mark.parametrize("days", [31, 32, 33, 64, 200, 2400, 4100, 4224, 70_000])
def test_the_gradient_in_each_days_rain_is_right_whatever_the_segments_and_threads(
    days, x64, monkeypatch
):
    monkeypatch.setattr(fused, "FEW_SAVED", 0)  # so that a long record has several in a span
    rain = np.random.default_rng(days).random((days, 203 if days < 5000 else 3))
    found, expected = (
        jax.jit(jax.value_and_grad(partial(spill, run, 0.2)))(rain)
        for run in (reservoir, partial(by_hand, xp=jnp))
    )
    jax.tree.map(partial(np.testing.assert_allclose, rtol=1e-11, atol=1e-18), found, expected)


def test_the_handler_reads_xlas_structures_as_its_header_lays_them_out(tmp_path):
    kinds = {
        "CallFrame": handler.FRAME,
        "Buffer": handler.BUFFER,
        "Metadata_Extension": handler.EXTENSION,
        "Metadata": handler.METADATA,
    }
    claims = [
        f"offsetof(XLA_FFI_{kind}, {field}) == {8 * word}"
        for kind, fields in kinds.items()
        for field, word in fields.items()
    ]
    claims.append(f"XLA_FFI_Extension_Metadata == {handler.METADATA_EXTENSION}")
    lines = ['#include "xla/ffi/api/c_api.h"', *(f"static_assert({each});" for each in claims)]
    Path(source := tmp_path / "layout.cpp").write_text("\n".join(lines))
    if not (compiler := shutil.which("c++")):
        pytest.skip("there is no C++ compiler to read the header")
    command = compiler, "-std=c++17", "-fsyntax-only", "-I", jax.ffi.include_dir(), source
    done = subprocess.run(command, capture_output=True, text=True)
    assert not done.returncode, done.stderr


def small_networks(model, networks):
    model = model.with_networks(networks)
    return model.with_weights(np.random.default_rng(0).normal(0, 0.2, model.weights.size))


EVERY_OPTION = "snow", "lag", "elevation", *PROCESSES
MODELS_TRIED = {
    "v5, every option": lambda: awral_for("v5", EVERY_OPTION, (), False),
    "v6, every option": lambda: awral_for("v6", EVERY_OPTION, (), False),
    "report, every option": lambda: awral_for("report", (*EVERY_OPTION, "natural_log"), (), False),
    "sacramento": lambda: MODELS["sacramento"],
    "gr4j with a gru": lambda: small_networks(GR4J(), {"baseflow": {"kind": "gru", "width": 3}}),
    "gr4j with a deep mlp": lambda: small_networks(GR4J(), {"baseflow": {"width": 16, "depth": 2}}),
}
ON_NEWEST = "v5, every option", "sacramento", "gr4j with a gru"


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [pytest.param(k, marks=[pytest.mark.newest] * (k in ON_NEWEST)) for k in MODELS_TRIED]
)
def test_in_both_precisions_a_gradient_is_the_plain_one_and_that_of_differences(name, x64):
    model, (_, maps, forcing, dates) = (
        MODELS_TRIED[name](),
        random_case(4, 20, 40, daily_wind="v6" in name),
    )
    shared = {"hypsometric_percentile": maps.pop("hypsometric_percentile")}
    # Some defaults lie on a kink, where differences cannot tell the gradient.
    parameters = {
        k: v + 0.01 * np.sign(model.parameters[k].high - v - 0.02) * (abs(v) or 1)
        for k, v in model.defaults.items()
    }
    point = jax.tree.map(np.float64, (model.weights, parameters, maps, forcing))

    def loss(point):
        weights, parameters, maps, forcing = point
        run = simulate(model.with_weights(weights), parameters, maps | shared, forcing, dates)
        return jnp.mean(jnp.log1p(run.outputs["qtot"]) + run.outputs["etot"])

    def in_shares(gradient):
        """The gain from a relative change in each input, so that all have one scale."""
        return np.hstack(
            jax.tree.leaves(jax.tree.map(lambda g, x: np.ravel(g * x), gradient, point))
        )

    gradient, in_single = jax.jit(jax.grad(loss)), jax.tree.map(np.float32, point)
    assert "stablehlo.while" not in gradient.lower(point).as_text()
    found, single = in_shares(gradient(point)), in_shares(gradient(in_single))
    random, value = np.random.default_rng(0), jax.jit(loss)
    for _ in range(3):
        shares = jax.tree.map(lambda x: random.uniform(-1, 0, np.shape(x)), point)
        direction = jax.tree.map(np.multiply, shares, point)
        more, less = (
            value(jax.tree.map(lambda x, d, h=h: x + h * d, point, direction))
            for h in (1e-8, -1e-8)
        )
        along = found @ np.hstack([np.ravel(each) for each in jax.tree.leaves(shares)])
        assert along == pytest.approx(float(more - less) / 2e-8, rel=1e-5)
    assert jax.jvp(loss, (point,), (direction,))[1] == pytest.approx(along, rel=1e-9)
    with plain_path():
        plain = [in_shares(jax.jit(jax.grad(loss))(each)) for each in (point, in_single)]
    np.testing.assert_allclose(found, plain[0], rtol=1e-7, atol=1e-12)
    assert np.linalg.norm(single - plain[1]) < 1e-3 * np.linalg.norm(plain[1])


@dataclass(frozen=True)
class Bucket(LandModel):
    PARAMETERS = (Parameter("rate", "d-1", "Drainage", 0, 1, default=0.2),)
    STORES = (Store("held", "mm", "Water"),)
    leak: object = jnp.tanh

    def prepare(self, values):
        return values["rate"], values["rate"] > 0.1, jnp.stack([values["rate"]] * 2)

    def initial_state(self, cell):
        return {"held": 0.0}

    def step(self, cell, state, day):
        held = state["held"] + day.precip
        flow = jnp.where(cell[1], self.leak(held), 0) * cell[2].mean()
        return {"held": held - flow}, {"qtot": flow, "etot": 0 * flow}


@jax.custom_vjp
def with_own_gradient(held):
    return jnp.tanh(held)


with_own_gradient.defvjp(lambda held: (jnp.tanh(held), None), lambda _, felt: (felt / 2,))
LEAKS = {  # and how many kernels its gradient calls
    "with a rule": (jax.nn.softplus, 2),
    "a power of a negative base": (lambda held: (held - 2) ** 2.0 / (1 + held**2), 2),
    "of an array": (lambda held: jnp.max(jnp.tanh(held * np.float32([1, 0.5]))[::-1]), 2),
    "with a reverse rule alone": (with_own_gradient, 1),
    "with no translation": (jax.scipy.special.erf, 0),
}


@pytest.mark.parametrize("name", LEAKS)
def test_a_users_model_is_generated_as_far_as_it_can_be(name, caplog):
    (leak, kernels), forcing = LEAKS[name], {"precip": RAIN, "pet": RAIN}

    def whole(rate):
        return simulate(Bucket(leak=leak), {"rate": rate}, {}, forcing, np.ones(70))[0][
            "qtot"
        ].std()

    def stepped(rate):
        step, state = make_step(
            Bucket(leak=leak), {"rate": rate}, {}, forcing, state=None, outputs=["qtot"]
        )
        return jax.lax.scan(step, state, forcing | {"day_of_year": np.ones(70)})[1]["qtot"].std()

    def alone(rate):
        def day(held, rain):
            return held + rain - (flow := rate * jax.vmap(leak)(held + rain)), flow

        return jax.lax.scan(day, jnp.zeros(20), RAIN)[1].std()

    with caplog.at_level(logging.INFO, "awrax"):
        text = jax.jit(jax.grad(whole)).lower(0.3).as_text()
    assert len(set(re.findall(r"@awrax_\w+", text))) == kernels
    assert ("runs through XLA" in caplog.text) == (kernels < 2)
    for run in whole, stepped:
        found, expected = (jax.jit(jax.value_and_grad(each))(0.3) for each in (run, alone))
        np.testing.assert_allclose(found, expected, rtol=1e-3)


@pytest.mark.filterwarnings("error")
def test_a_fault_in_a_users_model_is_raised_as_it_is():
    with pytest.raises(ZeroDivisionError):
        simulate(Bucket(leak=lambda _: 1 / 0), {}, {}, {"precip": RAIN, "pet": RAIN}, np.ones(70))


def test_without_jit_a_models_step_sees_numbers():
    seen, forcing = [], {"precip": RAIN[:2], "pet": RAIN[:2]}
    model = Bucket(leak=lambda held: jax.debug.callback(seen.append, held) or held)
    with jax.disable_jit():
        simulate(model, {}, {}, forcing, np.ones(2))
    assert len(seen) == RAIN[:2].size


@pytest.mark.slow
@pytest.mark.newest
def test_a_later_process_generates_nothing_whatever_the_days_and_the_cells(tmp_path):
    script = """
import sys, jax, numpy as np
from awrax_kernels._generated import loops
from awrax_kernels.gr4j import GR4J
from awrax_kernels.simulation import simulate
days, cells, x1 = int(sys.argv[1]), int(sys.argv[2]), np.float32(300)
if days > 40:
    loops._Writer.__init__ = GR4J.step = None
forcing = dict.fromkeys(["precip", "pet"], np.ones((days, cells), "f4"))
flow = lambda x1: simulate(GR4J(), {"x1": x1}, {}, forcing, np.ones(days))[0]["qtot"][:40, 0].sum()
print(np.sum(jax.grad(flow)(x1 if cells == 1 else np.full(cells, x1))))
"""
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path)}
    run = partial(subprocess.check_output, env=environment, cwd=ROOT)
    command = sys.executable, "-W", "error::UserWarning", "-c", script
    assert float(run([*command, "40", "1"])) == float(run([*command, "300", "77"])) != 0
