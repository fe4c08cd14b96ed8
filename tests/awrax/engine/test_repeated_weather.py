"""A pretrained run reads its year for the climate, and once more for spin-up and run together."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import awrax
from awrax.engine import stream
from awrax.inputs.formats.chunks import ZarrChunks
from awrax.inputs.parameters.pretrained import climate, fields
from awrax.synthetic.region import SyntheticRegion


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    region, path = SyntheticRegion.of_size(20, 24), tmp_path_factory.mktemp("weather") / "all.zarr"
    weather = region.weather(pd.date_range("2001-01-01", periods=365))
    encoding = {name: {"chunks": (64, 8, 8)} for name in weather}
    weather.to_zarr(path, encoding=encoding, consolidated=False)
    config = {"model": {"parameters": "pretrained"}, "inputs": {"forcing": str(path)}}
    config |= {"output": {"variables": ["qtot", "storage"]}, "compute": {"days": 128}}
    landscape = region.landscape()
    return lambda: awrax.run(config, landscape=landscape, progress=False).load()


@pytest.fixture
def decoded(monkeypatch):
    counts, decode = Counter(), ZarrChunks._decode
    monkeypatch.setattr(ZarrChunks, "_decode", lambda *a: counts.update([a[1]]) or decode(*a))
    return counts


def test_results_are_the_same_however_much_weather_is_held(run, decoded, monkeypatch):
    def reads_of_a_chunk():
        found = np.median(list(decoded.values()))
        decoded.clear()
        return found

    held, at_most = run(), reads_of_a_chunk()
    monkeypatch.setattr(stream, "MOST_KEPT_BYTES", 0)
    xr.testing.assert_equal(run(), held)
    assert reads_of_a_chunk() == at_most + 5
    monkeypatch.setattr(stream, "MOST_KEPT_BYTES", 200 * 4 * 4 * int(held["qtot"][0].count()))
    xr.testing.assert_equal(run(), held)


def test_the_climate_and_the_parameters_do_not_depend_on_how_cells_are_shared_out(run, monkeypatch):
    whole = run()
    monkeypatch.setattr(climate, "BLOCK_CELLS", 64)
    monkeypatch.setattr(climate, "MOST_VALUES", 64 * 40)
    monkeypatch.setattr(climate, "VALUES_AT_ONCE", 64 * 40)
    monkeypatch.setattr(fields, "CELLS_PER_TASK", 50)
    assert whole["climate_rain"].count() > 200
    xr.testing.assert_equal(run(), whole)
