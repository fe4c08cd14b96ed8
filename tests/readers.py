"""Read tables as the commands do, without running a model."""

import re
import tomllib
from functools import partial

import pandas as pd
import xarray as xr

from awrax.engine.weather_reader import whole_weather
from awrax.gauges.flows import Areas
from awrax.gauges.observations import OBSERVED, in_model_units, read_observations
from awrax.inputs.job import open_job
from awrax.inputs.normalise.idle_keys import KeyUse
from awrax.inputs.normalise.matching import match_variables
from awrax.inputs.weather.choice import chosen_forcing
from awrax.inputs.weather.opening import find_forcing, forcing_files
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
    """In the model's units. Weather that is too little for a run is read all the same."""
    config = config_with(inputs__forcing=list(map(str, files)), **settings)
    files = forcing_files(config, None, KeyUse(config.settings.inputs))
    held = match_variables(files, config.settings.inputs.variables, partial(chosen_forcing, config))
    chosen = chosen_forcing(config, held)
    found = find_forcing(config, None, None if not held or {*chosen} <= {*held} else chosen)
    return xr.Dataset({name: piece.array for name, (piece,) in found.items()})


def weather_of(config, **overrides):
    """The first cell's weather as a run takes it, by date as text."""
    job = open_job(load_config(config, overrides))
    weather = whole_weather(job, [job.days], 1, False)
    days = map(job.calendar.text, job.days)
    return pd.DataFrame({name: values[:, 0] for name, values in weather.items()}, list(days))


def advised(text):
    """The settings that a message offers in passing, as `precip.shift = -1`."""
    found = re.search(r'([a-z]+\.(?:unit|missing|shift|convention) = (?:"[^"]*"|-?[\d.]*\d))', text)
    ((first, entry),) = tomllib.loads(found[1]).items()
    return {
        f"{'' if first == 'routing' else 'inputs.variables.'}{first}.{k}": v
        for k, v in entry.items()
    }
