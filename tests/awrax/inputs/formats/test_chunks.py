"""Chunks that awrax decodes and encodes itself, against the libraries' own reading."""

import pickle
from itertools import combinations

import netCDF4
import numcodecs
import numpy as np
import pytest
import xarray as xr
import zarr
from hypothesis import given
from hypothesis import strategies as st
from zarr.codecs import BloscCodec, BytesCodec, GzipCodec, TransposeCodec

from awrax.inputs.formats import chunks
from awrax.inputs.formats.netcdf import open_with_closer
from awrax.store.synced import SyncedStore
from awrax.store.writer import Writer

SHAPE, SIDES, DIMS = (11, 70, 90), (3, 40, 50), ("time", "y", "x")
VALUES = np.random.default_rng(0).integers(-999, 999, SHAPE).astype("f4")
VALUES[:3, :40, :50] = 0  # a chunk that zarr does not store
DEFLATED = {"zlib": True, "chunksizes": SIDES}
# Each with whether awrax decodes it.
LAYOUTS = {
    "shuffled.nc": (DEFLATED, True),
    "unshuffled.nc": (DEFLATED | {"shuffle": False}, True),
    "packed.nc": (DEFLATED | {"dtype": "i2", "_FillValue": -32768}, True),
    "double.nc": (DEFLATED | {"dtype": "f8"}, True),
    "checksummed.nc": (DEFLATED | {"fletcher32": True}, False),
    "contiguous.nc": ({}, False),
    "zstd.zarr": ({"fill_value": 0}, True),
    "blosc.zarr": ({"compressors": BloscCodec()}, True),
    "gzip.zarr": ({"compressors": GzipCodec()}, True),
    "raw.zarr": ({"compressors": None}, True),
    "v2.zarr": ({"compressors": numcodecs.Zlib()}, True),
    "big.zarr": ({"serializer": BytesCodec(endian="big")}, False),
    "turned.zarr": ({"filters": [TransposeCodec(order=(2, 1, 0))]}, False),
    "sharded.zarr": ({"shards": (6, 80, 100)}, False),
}
WINDOWS = st.tuples(*(st.slices(length) for length in SHAPE))
ENDS = [sorted({0, 1, side, 2 * side % n, n}) for n, side in zip(SHAPE, SIDES, strict=True)]
BOXES = st.tuples(*(st.sampled_from([slice(*p) for p in combinations(own, 2)]) for own in ENDS))


def written(folder, name):
    dataset, path, own = xr.Dataset({"rain": (DIMS, VALUES)}), folder / name, LAYOUTS[name][0]
    if path.suffix == ".nc":
        dataset.to_netcdf(path, encoding={"rain": own})
    else:
        encoding, version = {"rain": own | {"chunks": SIDES}}, 2 if "v2" in name else 3
        dataset.to_zarr(path, encoding=encoding, zarr_format=version, consolidated=False)
    return str(path)


@pytest.mark.parametrize("name", LAYOUTS)
def test_any_window_has_the_values_that_were_written(tmp_path, name):
    rain = open_with_closer(written(tmp_path, name), unpack=False)[0]["rain"].variable
    rain = pickle.loads(pickle.dumps(rain))  # as for a worker

    @given(WINDOWS | BOXES)
    def agrees(window):
        if VALUES[window].size:
            np.testing.assert_array_equal(rain[window], VALUES[window])

    agrees()
    np.testing.assert_array_equal(rain[4, [1, 60]].T, VALUES[4, [1, 60]].T)
    assert (rain._data.array._decoded(np.s_[:, :, :]) is not None) == LAYOUTS[name][1]
    assert isinstance(rain._data.array, chunks._Values)


@pytest.mark.parametrize("length", [100, 10**5])
def test_a_chunk_of_the_wrong_size_is_an_error(tmp_path, length):
    path = written(tmp_path, "zstd.zarr")
    (tmp_path / "zstd.zarr/rain/c/1/0/0").write_bytes(numcodecs.Zstd().encode(bytes(length)))
    with pytest.raises((ValueError, RuntimeError)):
        open_with_closer(path, unpack=False)[0]["rain"].load()


def test_days_that_were_never_written_are_the_fill_value(tmp_path):
    with netCDF4.Dataset(tmp_path / "rain.nc", "w") as file:
        for dim, length in zip(DIMS, SHAPE, strict=True):
            file.createDimension(dim, length)
        file.createVariable("rain", "f4", DIMS, fill_value=-1, **DEFLATED)[:3] = VALUES[:3]
    rain = open_with_closer(str(tmp_path / "rain.nc"), unpack=False)[0]["rain"]
    np.testing.assert_array_equal(rain[:3], VALUES[:3])
    assert (rain[2:5][1:] == -1).all()


@given(st.lists(BOXES, min_size=1, max_size=3))
def test_zarr_reads_back_what_is_written_in_any_windows(tmp_path_factory, windows):
    store, expected = SyncedStore(tmp_path_factory.mktemp("out")), np.full(SHAPE, np.nan)
    array = zarr.create_group(store).create_array(
        "rain", shape=SHAPE, chunks=SIDES, dtype="f4", fill_value=np.nan, compressors=BloscCodec()
    )
    for number, (days, *space) in enumerate(windows):
        values = expected[days, *space] = VALUES[days, *space] + number
        periods = range(days.start, days.stop)
        Writer("out", {"rain": array}, False).write("rain", range(1), periods, space, values[None])
    store.drain()
    np.testing.assert_array_equal(zarr.open_array(store.root / "rain")[:], expected)
