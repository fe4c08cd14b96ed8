"""Landscape layers as columns of `inputs.sites`."""

import numpy as np
import pytest

from awrax import AwraxError
from awrax.inputs.job import open_job
from awrax.settings.config import load_config
from tests.awrax import sites

TABLE = """id,latitude,f_tree,clay (%),hveg_dr (ft),height_0,height_25,height_100
003,-36,0.9,,,,,
001,-34,0.1,12,100,200,220,500
002,-35,,40,10,0,10,20
"""


@pytest.fixture
def land(tmp_path):
    def opened(table=TABLE, given=None, only=slice(None), model=None, **inputs):
        (tmp_path / "sites.csv").write_text(table)
        inputs = {"sites": str(tmp_path / "sites.csv")} | inputs
        bare = sites.weather({}).reset_coords(drop=True).sel(catchment=only)
        return open_job(
            load_config({"inputs": inputs, "model": model or {}}), given, bare, elevation=True
        ).landscape

    return opened


def test_each_site_has_what_its_row_would_give_as_constants(land, caplog):
    found = land(landscape={"f_tree": 0.5})
    assert "hveg_dr = 15 at 1 of 3 sites" in caplog.text
    rows = {
        "001": {"latitude": -34, "f_tree": 0.1, "clay": 12, "hveg_dr": 30.48},
        "002": {"latitude": -35, "f_tree": 0.5, "clay": 40, "hveg_dr": 3.048},
        "003": {"latitude": -36, "f_tree": 0.9},
    }
    for cell, (site, constants) in enumerate(rows.items()):
        expected = land(landscape=constants, sites=None, only=[site]).maps
        for name in set(expected) - {"elevation"}:  # which follows from the heights
            assert found.maps[name][cell] == pytest.approx(expected[name][0], rel=1e-6), name
    assert found.percentiles.tolist() == [0, 25, 100]
    assert found.heights.T.tolist() == [[0, 20, 300], [0, 10, 20], [0, 25, 100]]


def test_the_table_is_enough_and_a_blank_takes_the_stand_in(land, caplog):
    assert land().maps["f_tree"].tolist() == [0.1, 0.3, 0.9]
    assert "f_tree = 0.3 at 1 of 3 sites" in caplog.text


def test_elevations_give_heights(land):
    table = "id,lat,elevation_min,elevation_max\n001,-34,5,25\n002,-34,0,7\n003,-34,1,2\n"
    assert land(table).heights[-1].tolist() == [20, 7, 1]


def test_a_blank_elevation_is_the_mean_height(land):
    table = "id,lat,elevation (ft)\n001,-34,1000\n002,-34,\n003,-34,0\n"
    found = land(table, landscape={"height": [100, 300]}).maps
    np.testing.assert_allclose(found["elevation"], [304.8, 200, 0])


def test_constants_that_overrule_every_column_keep_their_effect(land, caplog):
    table = "id,latitude,f_tree\n001,-34,0.1\n002,-34,0.2\n003,-34,0.3\n"
    assert land(table, landscape={"f_tree": 0.5}).maps["f_tree"].tolist() == [0.5] * 3
    assert "its columns are not used" in caplog.text


def test_edition_1_ignores_the_columns(land, caplog):
    assert land(landscape={}, model={"edition": 1}).maps["f_tree"].tolist() == [0.3] * 3
    assert "edition 1 of the model did not read them" in caplog.text


def test_a_landscape_overrules_the_columns(land, caplog):
    mapped = sites.landscape()
    np.testing.assert_array_equal(land(given=mapped).maps["f_tree"], mapped["f_tree"])
    assert "f_tree, hveg_dr, clay, height are not used" in caplog.text


@pytest.mark.parametrize(
    ("old", "new", "problem"),
    [
        ("0.9", "90", "outside the range of f_tree"),
        ("220", "", "give all of a site's heights"),
        ("220", "190", "below the height before it"),
        ("height_100", "height_90", "from percentile 0 to 100"),
    ],
)
def test_bad_columns_are_refused(land, old, new, problem):
    with pytest.raises(AwraxError, match=f"sites.csv.*{problem}"):
        land(TABLE.replace(old, new))
