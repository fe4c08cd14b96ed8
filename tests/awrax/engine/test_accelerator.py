"""Plans and programs for an accelerator, with the CPU as a stand-in for it."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import awrax
from awrax.engine import scheduler
from awrax.engine.kernel import accelerator
from awrax.engine.machine import Machine
from awrax.engine.plan import make_plan
from awrax.gauges import problems
from awrax.inputs.job import open_job
from awrax.jobs.assimilate.design import Design
from awrax.jobs.assimilate.observations import open_sets
from awrax.settings.config import load_config
from awrax.synthetic.region import SyntheticRegion
from awrax_calibration import batches, monthly_totals, programs
from awrax_calibration.networks import Layer, logits
from awrax_calibration.space import Bounded
from awrax_kernels._tuning import tuned_jit
from awrax_kernels.models import MODELS
from tests.awrax import sites
from tests.cases import STATES, random_case

CARD = 40 * 10**9
NODE = Machine(threads=96, memory=512 * 2**30, device_memory=CARD)


@pytest.fixture
def as_gpu(monkeypatch):
    jax.clear_caches()
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    yield
    jax.clear_caches()


@pytest.fixture(scope="module")
def inputs():
    """97,000 cells, with weather that is never read."""
    region = SyntheticRegion.of_size(340, 420)
    day = region.weather(pd.date_range("2001-01-01", periods=1)).squeeze("time", drop=True)
    forcing = day.chunk(128).expand_dims(time=pd.date_range("2001-01-01", periods=64))
    return region.landscape(), forcing.chunk(time=32)


def test_an_ensemble_fills_the_card_whatever_the_threads(inputs):
    job = replace(open_job(load_config({}), *inputs), members=100, ensemble=True)
    plans = [make_plan(job, NODE._replace(threads=threads)) for threads in (4, 96)]
    assert plans[0].call == plans[1].call
    assert 0.7 * CARD < plans[1].device_bytes() < CARD
    assert [m for group in plans[1].member_groups for m in group] == list(range(100))
    alone = make_plan(replace(job, members=1), NODE)
    assert (len(alone.tiles), alone.call.blocks) == (1, 1)
    assert alone.call.lanes >= job.domain.size
    cluster = make_plan(replace(job, members=1), NODE._replace(processes=4))
    assert len(cluster.tiles) >= 4


def test_lateral_flow_is_refused_by_a_card_that_cannot_hold_every_cell(inputs):
    job = open_job(load_config({"groundwater": {"lateral": True, "transmissivity": 50}}), *inputs)
    assert make_plan(job, NODE).call.lanes >= job.domain.size
    with pytest.raises(awrax.AwraxError, match=r"GiB on the accelerator.*smaller \[region\]"):
        make_plan(job, NODE._replace(device_memory=10**8))


def test_a_filters_parts_fill_the_card(inputs):
    sets = {"top": {"kind": "top_soil", "error": 1.0}}
    config = load_config({"assimilation": {"members": 256, "observations": sets}})
    job = open_job(config, *inputs)
    seen = inputs[1]["precip"].assign_attrs(units="mm")
    design = Design(job, open_sets(job, {"top": seen}, {}, None), None, NODE)
    design.require_room(make_plan(job, NODE))
    largest = max(design.working_bytes(part, True) for part in design.parts)
    assert 0.7 * CARD < accelerator.TURNS * largest < CARD


@pytest.mark.parametrize("cells", [62, 9000, 200_000])
def test_a_fit_fills_the_card(cells):
    lane = batches.lane_bytes(30 * 365, 4, 1, len(STATES), 4)
    wide = batches.widths_for(cells, int(accelerator.room(NODE) / lane))
    held = min(batches.BLOCKS_PER_BATCH, -(-cells // wide.cells))
    assert 0.7 * CARD < accelerator.TURNS * held * wide.cells * wide.starts * lane < CARD


@pytest.mark.slow
def test_the_estimate_for_a_gradient_is_near_what_xla_allocates():
    days, cells, starts = 3650, 16, 8
    _, maps, forcing, dates = jax.tree.map(np.float32, random_case(0, cells, days))
    state = dict.fromkeys(STATES, np.ones(cells, "f4"))
    block = batches.Block({}, maps, state, forcing, np.eye(cells, dtype="f4"))
    free = (Bounded("Ssmax_scale", 1, 2), Bounded("Vc_hruSR", 0.1, 1))
    setup = programs.Setup(MODELS["v5"], free, ("streamflow",), 0.1, 0)

    def total(positions, block, dates):
        return (
            programs._catchment_series(setup, block, dates, positions)[0]["streamflow"] ** 2
        ).sum()

    compiled = (
        jax.jit(jax.grad(total)).lower(np.ones((starts, cells, 2), "f4"), block, dates).compile()
    )
    used = compiled.memory_analysis()
    estimate = cells * starts * batches.lane_bytes(days, len(forcing), 1, len(STATES), 4)
    assert 0.4 < (used.temp_size_in_bytes + used.argument_size_in_bytes) / estimate < 1


@pytest.mark.slow
def test_a_fits_starts_go_in_one_call_and_end_as_on_a_cpu(monkeypatch):
    def fit():
        config = {"calibration": {"model": "gr4j", "free": ["x1"], "starts": 8, "steps": 4}}
        given = {"landscape": sites.landscape(), "forcing": sites.weather()}
        return awrax.calibrate(config, streamflow=sites.flow(), progress=False, **given)

    expected, calls, run = fit(), [], problems._run_tasks
    monkeypatch.setattr(scheduler, "this_machine", lambda: NODE._replace(threads=2))
    monkeypatch.setattr(problems, "_run_tasks", lambda *a: calls.append(a[-1]) or run(*a))
    np.testing.assert_allclose(fit()["parameters"], expected["parameters"], rtol=1e-3)
    assert {len(each) for each in calls} == {1}
    assert max(each[0][0].size for each in calls) == 40
    first, last = (each[0][1].blocks[0]().forcing["precip"] for each in (calls[0], calls[-1]))
    assert isinstance(first, jax.Array)
    assert first is last
    monkeypatch.setattr(scheduler, "this_machine", lambda: NODE._replace(device_memory=10**5))
    with pytest.raises(awrax.AwraxError, match="on the accelerator"):
        fit()


@pytest.mark.slow
def test_a_device_that_cannot_compile_the_fused_kernel_runs_the_plain_one(
    as_gpu, unchecked_fast_paths, monkeypatch
):
    region = SyntheticRegion.of_size(20, 24)
    given = {
        "landscape": region.landscape(),
        "forcing": region.weather(pd.date_range("2001", "2002")),
    }
    parameters = {"Ssmax_scale": xr.DataArray([1.0, 2.0, 3.0], dims="member")}
    run = partial(awrax.run, {"output": {"variables": ["qtot"]}}, parameters=parameters, **given)
    expected = run()
    monkeypatch.setattr(scheduler, "this_machine", lambda: NODE._replace(threads=2))
    with pytest.warns(UserWarning, match="fast path failed .fused GPU kernel"):
        xr.testing.assert_allclose(run(), expected, rtol=1e-3, atol=1e-2)


def test_sums_are_neither_scattered_nor_rounded(as_gpu):
    def text(function, *args):
        return jax.jit(function).trace(*args).lower(lowering_platforms=("cuda",)).as_text()

    flow, month = np.random.default_rng(0).random((90, 2), "f4"), np.arange(90) // 30
    assert "scatter" not in text(monthly_totals, flow, flow, month)
    expected = flow.reshape(3, 30, 2).sum(axis=1)
    np.testing.assert_allclose(monthly_totals(flow, flow, month)[0][:3], expected, rtol=1e-5)
    networks = (Layer(np.ones((1, 2, 2), "f4"), np.ones((1, 2), "f4")),) * 2
    products = text(jax.grad(lambda *args: logits(*args).sum()), networks, flow)
    assert products.count("dot_general") == products.count("[HIGHEST, HIGHEST]") > 2


@pytest.mark.filterwarnings("error")
def test_xla_accepts_the_option_that_orders_other_sums(as_gpu, monkeypatch):
    options, plain = [], jax.jit
    monkeypatch.setattr(jax, "jit", lambda *a, **k: options.append(k) or plain(*a, **k))
    assert tuned_jit(lambda x: x.at[np.zeros(3, int)].add(1))(np.zeros(2))[0] == 3
    assert options[-1]["compiler_options"] == {"xla_gpu_deterministic_ops": True}


def test_many_threads_take_two_turns(as_gpu):
    inside, most, lock = [], [], threading.Lock()

    def work(_):
        with accelerator.turn():
            with lock:
                inside.append(1)
                most.append(len(inside))
            time.sleep(0.02)
            inside.pop()

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(work, range(16)))
    assert max(most) == accelerator.TURNS


def test_workers_on_one_card_share_it():
    cards = [("a", "0"), ("a", "0"), ("a", "1"), ("b", "0")]
    shared = scheduler.sharing_cards([(each, NODE) for each in cards])
    assert [each.device_memory for each in shared] == [CARD // 2, CARD // 2, CARD, CARD]


def test_a_full_device_is_explained(as_gpu):
    with (
        pytest.raises(awrax.AwraxError, match=r"compute\.device_memory lower"),
        scheduler.open_scheduler(load_config({})),
    ):
        jax.numpy.zeros(2**50, "uint8").block_until_ready()


def test_the_devices_memory_can_be_limited_and_means_nothing_on_a_cpu(monkeypatch, caplog):
    config = load_config({"compute": {"device_memory": "1GB"}})
    with scheduler.open_scheduler(config):
        assert "no effect on a CPU" in caplog.text
    monkeypatch.setattr(scheduler, "this_machine", lambda: NODE)
    with scheduler.open_scheduler(config) as workers:
        assert workers.machine.device_memory == 10**9
