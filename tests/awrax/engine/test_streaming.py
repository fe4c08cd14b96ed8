"""How a run is cut up changes what is read, and never the result."""

import os
import subprocess
from collections import Counter
from functools import partial
from itertools import product

import dask
import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from jax.sharding import AbstractMesh, AxisType, NamedSharding, PartitionSpec

import awrax
from awrax.engine import scheduler
from awrax.engine.machine import Machine
from awrax.engine.plan import make_plan
from awrax.inputs.formats.chunks import ZarrChunks
from awrax.inputs.job import open_job
from awrax.settings.config import load_config
from awrax.store.writer import Writer
from awrax.synthetic.region import SyntheticRegion
from awrax_kernels.awral import default_parameters, simulate
from awrax_kernels.backends.lane import Program
from awrax_kernels.backends.xla import BLOCK_AXIS, Blocks, Common, advance, spread
from awrax_kernels.models import MODELS
from tests.cases import reference_case
from tests.kernels.loops import plain_path
from tests.projects import assert_same_bits

DAYS = pd.date_range("2001-11-20", periods=150)


@pytest.fixture(autouse=True)
def no_sample_of_the_weather(monkeypatch):
    """These tests count the stream's own reads."""
    monkeypatch.setattr("awrax.inputs.weather.checks.samples.warn_of_weather", lambda *_: None)


@pytest.fixture(scope="module")
def region():
    """More cells than one call of the kernel holds, and a ragged coast."""
    made = SyntheticRegion.of_size(70, 90)
    return {"landscape": made.landscape(), "forcing": made.weather(DAYS)}


@pytest.fixture(scope="module")
def whole(region):
    return awrax.run({"compute": {"tile": 128, "threads": 1}}, **region)


@pytest.mark.slow
def test_streaming_agrees_with_simulate(region, whole):
    land = region["landscape"].f_tree.notnull().values
    maps, forcing = ({k: v.values[..., land] for k, v in data.items()} for data in region.values())
    maps["latitude"] = whole.latitude.broadcast_like(whole.qtot[0]).values[land]
    maps["hypsometric_percentile"] = region["landscape"].hypsometric_percentile.values
    maps["slope"] = maps["slope"] / 100  # the kernel takes a fraction
    expected = simulate({}, maps, forcing, DAYS.day_of_year.values).outputs["qtot"]
    np.testing.assert_allclose(whole.qtot.values[:, land], expected, rtol=1e-4, atol=1e-3)
    assert np.isnan(whole.qtot.values[:, ~land]).all()


@pytest.mark.parametrize(
    "compute", [{}, {"tile": 17, "days": 131}, {"tile": 50, "days": 23, "threads": 5}]
)
def test_tiles_epochs_and_threads_change_no_bit(region, whole, compute):
    assert_same_bits(awrax.run({"compute": compute}, **region), whole)


def test_monthly_totals_do_not_depend_on_epochs(project):
    results = [project.run(output__frequency="monthly", compute__days=days) for days in (17, 731)]
    assert_same_bits(*results)


@pytest.mark.slow
@pytest.mark.parametrize("chunks", [(1, 70, 90), (8, 16, 16), (150, 9, 90), (40, 33, 21)])
@pytest.mark.parametrize("ascending", [False, True])
def test_each_zarr_chunk_is_decoded_once(tmp_path, region, whole, monkeypatch, chunks, ascending):
    forcing = region["forcing"].sortby("latitude", ascending=ascending)
    encoding = {name: {"chunks": chunks} for name in forcing}
    forcing.to_zarr(tmp_path / "f.zarr", encoding=encoding, consolidated=False)
    reads, get, decode = Counter(), zarr.storage.LocalStore.get, ZarrChunks._decode

    def counted(store, key, *args, **options):
        reads[tmp_path / "f.zarr" / key] += key.split("/")[0] in forcing.data_vars and "/c/" in key
        return get(store, key, *args, **options)

    monkeypatch.setattr(zarr.storage.LocalStore, "get", counted)
    monkeypatch.setattr(ZarrChunks, "_decode", lambda *a: reads.update([a[1]]) or decode(*a))
    monkeypatch.setattr("awrax.engine.plan.CELL_DAYS_PER_THREAD", 1)
    config = {"inputs": {"forcing": tmp_path / "f.zarr"}, "compute": {"tile": 32}}
    assert_same_bits(awrax.run(config, landscape=region["landscape"]), whole)
    assert max(reads.values()) == 1


def netcdf_chunk_reads(monkeypatch, chunks):
    """Count how often each chunk of precip is asked of the netCDF library."""
    reads, wrapper = Counter(), xr.backends.netCDF4_.NetCDF4ArrayWrapper
    get = wrapper._getitem

    def counted(array, key):
        if array.variable_name == "precip":
            spans = (
                np.arange(n)[part] // size
                for n, part, size in zip(array.shape, key, chunks, strict=True)
            )
            reads.update(product(*(map(int, np.unique(span)) for span in spans)))
        return get(array, key)

    monkeypatch.setattr(wrapper, "_getitem", counted)
    return reads


def test_netcdf_chunked_by_day_is_decoded_once_for_all_tiles(tmp_path, region, whole, monkeypatch):
    encoding = {name: {"chunksizes": (1, 70, 90)} for name in region["forcing"]}
    region["forcing"].to_netcdf(tmp_path / "f.nc", encoding=encoding)
    reads = netcdf_chunk_reads(monkeypatch, (1, 70, 90))
    config = {"inputs": {"forcing": tmp_path / "f.nc"}, "compute": {"tile": 32, "days": 40}}
    assert_same_bits(awrax.run(config, landscape=region["landscape"]), whole)
    assert reads == {(day, 0, 0): 1 for day in range(150)}


def test_only_the_windows_with_cells_are_read(tmp_path, region, monkeypatch):
    encoding = {name: {"chunksizes": (150, 10, 10)} for name in region["forcing"]}
    region["forcing"].to_netcdf(tmp_path / "f.nc", encoding=encoding)
    reads = netcdf_chunk_reads(monkeypatch, (150, 10, 10))
    points = [{"latitude": -34.1, "longitude": 148.1}, {"latitude": -37.3, "longitude": 151.1}]
    config = {"inputs": {"forcing": tmp_path / "f.nc"}, "region": {"points": points}}
    assert awrax.run(config, landscape=region["landscape"]).qtot[0].count() == 2
    assert reads == {(0, 0, 0): 1, (0, 6, 6): 1}


@pytest.mark.slow
def test_tiles_of_sea_are_not_stored(tmp_path, region):
    awrax.run(
        {
            "compute": {"tile": 5},
            "period": {"end": DAYS[0].date()},
            "output": {"path": tmp_path / "o"},
        },
        **region,
    )
    with_land = region["landscape"].f_tree.coarsen(latitude=5, longitude=5).count() > 0
    assert len(list((tmp_path / "o/qtot/c").glob("*/*/*"))) == with_land.sum() < with_land.size


def test_each_chunk_of_the_output_has_one_writer(tmp_path, region, monkeypatch):
    writers, write = Counter(), Writer.write

    def counted(writer, name, members, periods, window, values):
        sizes = writer.arrays[name].chunks
        cells = (members, *(range(each.start, each.stop) for each in window))
        spans = (
            {at // n for at in span} for span, n in zip(cells, np.delete(sizes, 1), strict=True)
        )
        writers.update((name, periods, chunk) for chunk in product(*spans))
        write(writer, name, members, periods, window, values)

    monkeypatch.setattr(Writer, "write", counted)
    monkeypatch.setattr("awrax.engine.plan.TILE_CELLS", 2 * 23**2)  # two members to a task
    config = {"compute": {"tile": 23, "days": 7}, "period": {"end": DAYS[9].date()}}
    forcing = region["forcing"].isel(time=slice(10)).expand_dims(member=3)
    awrax.run(config, landscape=region["landscape"], forcing=forcing)
    assert {chunk[0] for _, _, chunk in writers} == {0, 1}
    assert len({chunk for _, _, chunk in writers}) > 16
    assert set(writers.values()) == {1}


def test_a_run_forks_no_process_whatever_dask_is_set_to(project, plain_result, monkeypatch):
    monkeypatch.setattr(os, "fork", lambda: pytest.fail("forked after JAX had started"))
    forcing = project.forcing.chunk(time=300)
    with dask.config.set({"scheduler": "processes", "multiprocessing.context": "fork"}):
        result = awrax.run(project.config, forcing=forcing)
    assert_same_bits(result.load(), plain_result)


def test_stores_may_be_urls(project, plain_result):
    project.forcing.to_zarr("memory://bucket/forcing.zarr", consolidated=False)
    remote = {
        "inputs__forcing": "memory://bucket/forcing.zarr",
        "output__path": "memory://bucket/out",
    }
    project.run(**remote, period__end="2003-08-01")
    project.run(**remote, period__end="2004-01-01")
    assert_same_bits(project.run(**remote, resume=True), plain_result)


def test_a_dry_run_sizes_the_job_and_writes_nothing(project):
    before = set(project.folder.iterdir())
    size = project.run(dry_run=True, spinup__years=2)
    assert (size.cells, size.days, size.spinup_days) == (11, 731, 2 * 366)
    assert size.output_bytes == 11 * 731 * 8 * 4
    assert set(project.folder.iterdir()) == before


def test_an_output_too_large_for_the_disk_is_refused(project, monkeypatch):
    monkeypatch.setattr("awrax.store.destination.Destination.free_bytes", lambda self: 1000)
    with pytest.raises(awrax.AwraxError, match="the disk cannot hold"):
        project.run()


@pytest.mark.slow
def test_an_accelerators_calls_fit_its_memory(region, whole, monkeypatch):
    """The layout for a GPU, run on the CPU as a stand-in."""
    job = open_job(load_config({"compute": {"tile": 16}}), **region)
    roomy, tight = (Machine(2, 2**34, device_memory=size) for size in (2**34, 2**27))
    plan = make_plan(job, roomy)
    assert (len(plan.tiles), plan.call.blocks) == (1, 1)
    assert plan.call.width >= job.domain.size
    plan = make_plan(job, tight)
    assert 2 * 2 * plan.call.bytes(12, 4) < 2**27
    assert len(plan.tiles) > 1
    monkeypatch.setattr(scheduler, "this_machine", lambda: tight)
    result = awrax.run({"compute": {"tile": 16}}, **region)
    xr.testing.assert_allclose(result, whole, rtol=1e-4, atol=1e-3)


@pytest.mark.slow
def test_cells_sharded_over_several_devices_give_the_same_result(project, region, whole):
    project.write(**region)
    script = "import jax, awrax.cli; assert jax.device_count() == 3; awrax.cli.main()"
    environment = os.environ | {"XLA_FLAGS": "--xla_force_host_platform_device_count=3"}
    changes = "--set", "compute.tile=128", "--set", "model.parameters={}"
    command = project.command(*changes, launcher=("-c", script))
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    assert "fast path failed" not in done.stderr
    result = xr.open_zarr(project.folder / "out.zarr").load()
    xr.testing.assert_allclose(result, whole, rtol=1e-4, atol=1e-3)


def test_plain_forward_and_gradient_programs_lower_for_cuda():
    case = reference_case("v5", "float32")[0].days(slice(99))
    fields = tuple(
        name for name in case.landscape if name not in ("height", "hypsometric_percentile")
    )
    shared = *default_parameters(), *["hypsometric_percentile"] * 20
    program = Program(
        MODELS["v5"], shared, fields + ("height",) * 20, tuple(case.forcing), ("qtot",), 6, True
    )
    real, whole = (partial(jax.ShapeDtypeStruct, dtype=kind) for kind in ("float32", "int32"))
    mesh = AbstractMesh((4,), (BLOCK_AXIS,), (AxisType.Auto,))
    streamed = (
        Common(real((69,)), real((128, 5)), whole((128,))),
        Blocks(whole((4,)), real((4, len(fields) + 20, 1024)), (real((4, 128, 1024)),) * 4),
        real((4, 11, 1024), sharding=NamedSharding(mesh, PartitionSpec(BLOCK_AXIS))),
    )
    sharded = spread(partial(advance, program), mesh)
    gradient = jax.grad(lambda *case: simulate(*case).outputs["qtot"].sum(), (0, 1, 2))
    for function, arguments, devices in (sharded, streamed, 4), (gradient, case, 1):
        with plain_path():
            exported = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments)
        assert (exported.platforms, exported.nr_devices) == (("cuda",), devices)
        assert "stablehlo.while" in exported.mlir_module()
        assert "callback" not in exported.mlir_module()
