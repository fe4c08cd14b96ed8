"""Read tables as the commands do, without running a model."""

from awrax.gauges.flows import Areas
from awrax.gauges.observations import OBSERVED, in_model_units, read_observations
from awrax.inputs.weather.point_weather import point_weather
from awrax.settings.config import load_config


def config_with(**settings):
    """Keyword settings are spelled `section__key`."""
    return load_config({}, {key.replace("__", "."): value for key, value in settings.items()})


def read_flow(*files, **settings):
    """mm/d, by date as text and by gauge."""
    config = config_with(**settings)
    gauges = read_observations(config, "streamflow", list(map(str, files))).gauges
    frame = in_model_units(config, OBSERVED["streamflow"], gauges, Areas(config, {}))
    return frame.set_axis(frame.index.to_numpy().astype("datetime64[D]").astype(str))


def read_weather(*files, **settings):
    return point_weather(config_with(**settings), list(map(str, files)))[1]
