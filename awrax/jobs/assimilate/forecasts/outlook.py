"""`outlook.nc`: from the last analysis, a forecast for each member of an ensemble of weather."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from awrax.base.periods import day_of_year
from awrax.base.progress import log, progress
from awrax.engine.plan import make_plan
from awrax.engine.scheduler import Scheduler
from awrax.engine.stream import Stream
from awrax.engine.tile_task import program_for
from awrax.engine.weather_reader import WeatherReader
from awrax.inputs.job import Job, common_days, members_in, terrain_of
from awrax.inputs.regridding.weather import regridded
from awrax.inputs.weather.checks.samples import require_plausible
from awrax.inputs.weather.derivation import derived_weather
from awrax.inputs.weather.forcing import Forcing, index_forcing, record_of, require_days
from awrax.inputs.weather.opening import find_forcing, with_fitting_entries
from awrax.jobs.assimilate.design import Design
from awrax.jobs.assimilate.forecasts.files import Forecasts, flow_dataset
from awrax.jobs.assimilate.passes import part_task
from awrax.jobs.assimilate.passes.cycling import Cycling, Ensemble
from awrax.jobs.assimilate.passes.resume import Progress
from awrax_calibration.assimilation import correction, forecast_network

USUAL_DAYS = 90
_KEY = "assimilation.outlook"


class Scenario(NamedTuple):
    """One member's weather."""

    label: int
    forcing: Forcing
    days: range


def scenarios_of(job: Job, landscape: xr.Dataset | None) -> list[Scenario]:
    """None without an outlook. Weather that cannot serve is refused."""
    if not (asked := job.config.settings.assimilation.outlook):
        return []
    return _members(job, landscape) if asked.forcing else _past_years(job)


def _past_years(job: Job) -> list[Scenario]:
    """Those that ended before the outlook is issued."""
    asked, calendar = job.config.settings.assimilation.outlook, job.calendar
    found: list[Scenario] = []
    assert asked
    earliest = max(record_of(sources).start for sources in job.forcing.values())
    for back in range(1, (job.days.stop - earliest) // 365 + 1):
        start = calendar.years_after(job.days.stop, -back)
        days = range(start, start + (asked.days or USUAL_DAYS))
        if earliest <= start and days.stop <= job.days.stop and len(found) != asked.years:
            require_days(job.forcing, days, job.config)
            found.append(Scenario(int(calendar.text(start)[:4]), job.forcing, days))
    if len(found) < (needed := asked.years or 2):
        raise job.config.error(
            _KEY,
            f"needs {needed} past years of weather, and inputs.forcing has {len(found)}; add "
            "earlier files, ask for fewer years, or give its forcing",
        )
    return found[::-1]


def _members(job: Job, landscape: xr.Dataset | None) -> list[Scenario]:
    asked, domain = job.config.settings.assimilation.outlook, job.domain
    assert asked
    config = job.config.with_values("inputs", forcing=asked.forcing, stations=False)
    config = replace(config, label=f"{config.label}: {_KEY}.forcing, read in place of")
    config = with_fitting_entries(config)
    lapse = config.settings.inputs.lapse_rate
    terrain = terrain_of(config, landscape, job.landscape, False) if lapse else None
    forcing = index_forcing(regridded(config, find_forcing(config, None), domain, terrain), domain)
    common, first = common_days(config, forcing)[1], job.days.stop
    days = range(first, first + (asked.days or min(common.stop - first, 366)))
    if first not in common or days.stop > common.stop:
        raise job.config.error(
            f"{_KEY}.forcing",
            f"runs from {job.calendar.span(common)}, and the outlook needs "
            f"{job.calendar.span(days or range(first, first + 1))}; change period.end or its days",
        )
    require_days(forcing, days, config)
    require_plausible(forcing, domain, days)
    if (own := derived_weather(config, forcing)) != (usual := derived_weather(config, job.forcing)):
        log.warning(
            "%s.forcing: runs with %s, and the analysis with %s; expect a bias in evaporation",
            _KEY, *(f"derived weather ({k})" if k else "complete weather" for k in (own, usual)),
        )  # fmt: skip
    count = members_in({name: each[0].members for name, each in forcing.items()}, job.config.label)

    def member(number: int) -> Forcing:
        return {
            name: [
                replace(each, variable=each.variable.isel(member=[number]))
                if each.members > 1
                else each
                for each in sources
            ]
            for name, sources in forcing.items()
        }

    return [Scenario(number, member(number), days) for number in range(count)]


def outlook_dataset(
    design: Design, scenarios: list[Scenario], state: Progress, workers: Scheduler, shown: bool
) -> xr.Dataset:
    job, length = design.job, len(scenarios[0].days)
    program = program_for(replace(job, forcing=scenarios[0].forcing))
    method = design.method._replace(program=design.method.program._replace(forcing=program.forcing))
    cycling = Cycling(design, workers, method)
    later = np.empty((4, len(scenarios), length, design.outlets.count), job.dtype)
    free, flow, rain, _ = later  # the last is the temperature
    source = design.settings.forecast if design.corrects else "filter"
    with progress("Outlook", len(scenarios), shown) as report:
        for member, (_, forcing, span) in enumerate(scenarios):
            plan = make_plan(replace(job, forcing=forcing, days=span), workers.machine)
            feed = WeatherReader(plan, Stream(plan, workers, state.run))
            runs = {
                row: Ensemble(state.ensemble.states[[row]], state.ensemble.fresh)
                for row in range(source == "filter", 2)  # the open loop, and the analysis
            }
            for days, fed in feed.windows(design.windows(span)):
                own = later[:, member, days.start - span.start : days.stop - span.start]
                own[2:] = design.outlets.weather(fed)
                for row, run in runs.items():
                    for part, result in cycling.through(
                        part_task.survey, days, fed, run, state.tuning
                    ):
                        own[row][:, part.outlets.share.owned] = result.flow
            report(member + 1, f"{member + 1} of {len(scenarios)} members")

    dates, found = job.days.stop + np.arange(length), Forecasts(flow, flow, None)
    if design.corrects:
        record, season = state.record, day_of_year(dates)
        past = record.issued(design, "filter" if source == "network" else source)
        chosen = free if source == "open_loop" else flow
        if source == "network":
            past, chosen = forecast_network.outlook(past, record.modelled, list(later), season)
        mean, quantiles = correction.outlook(past, state.correction, chosen, rain, season)
        found = Forecasts(mean, flow, quantiles)
    about = {"standard_name": "realization", "units": "1"}
    axis = "member", [each.label for each in scenarios], about
    dataset = flow_dataset(design, f"{job.model.title} outlook", axis, dates, found)
    return dataset.assign_attrs(issued=job.calendar.text(job.days[-1]))
