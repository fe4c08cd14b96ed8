import jax
import pytest

from awrax.jobs.hillslope.reconstruction import FITTED, seasonal_climate
from awrax.jobs.hillslope.study import as_weather


@pytest.fixture(scope="module", autouse=True)
def float64():
    with jax.enable_x64(True):
        yield


@pytest.fixture(scope="session")
def climate():
    return as_weather(seasonal_climate(**FITTED))
