"""Inputs and observations for a set of gauges, checked against each other."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from awrax.base.errors import AwraxError
from awrax.base.periods import Periods
from awrax.base.progress import log, warn_of
from awrax.engine.spinup import spinup_schedule
from awrax.gauges.catchments import catchment_cells, on_land, read_regions
from awrax.gauges.coarse import as_daily
from awrax.gauges.flows import Areas
from awrax.gauges.observations import OBSERVED, Observations, in_model_units, read_observations
from awrax.gauges.pairing import partner_of, under_id
from awrax.gauges.unscored import coverage, left_out
from awrax.inputs.grids.domain import LUMPED, Domain
from awrax.inputs.grids.files import expand
from awrax.inputs.job import Job, open_job
from awrax.inputs.parameters.sets import GivenParameters
from awrax.inputs.tables import read_ids
from awrax.inputs.tables.naming import naming_lines
from awrax.inputs.weather.forcing import date_of, day_number
from awrax.inputs.weather.opening import GivenForcing
from awrax.settings.config import Config
from awrax_calibration.scores import LEAST_DAYS_IN_MONTH

LEAST_MONTHS = 3
DEFAULT_WARMUP_DAYS = 365
GLOBAL = "all"


class Given(NamedTuple):
    """Objects that take the place of the config's files."""

    landscape: xr.Dataset | None
    forcing: GivenForcing | None
    parameters: GivenParameters | None
    observations: Mapping[str, xr.DataArray | None]

    @property
    def config_keys(self) -> list[str]:
        """Those that the observations stand in for."""
        return [f"calibration.{k}" for k, each in self.observations.items() if each is not None]


@dataclass(frozen=True)
class Study:
    """The job holds only the gauges' cells."""

    job: Job
    gauges: list[str]
    cells: pd.DataFrame
    """Rows of `gauge`, `cell`, `area` and `share`."""
    spans: list[range]
    """The days that are simulated, in order: any spin-up, and then the period."""
    scored: range
    observed: dict[str, np.ndarray]
    """Each `(scored days, gauges)`."""
    warnings: list[str]
    targets: list[str]
    """Those of `observed` that can be scored at some gauge."""
    composite_soil: bool
    """Whether all observed soil moisture is spread from means over several days."""

    @property
    def month(self) -> np.ndarray:
        return Periods("monthly", self.scored).index(np.array(self.scored)).astype(np.int32)

    @property
    def dates(self) -> np.ndarray:
        return np.array(self.scored).astype("datetime64[D]")

    def groups(self, sets: str) -> list[str]:
        """The name of each gauge's parameter set."""
        if sets != "region":
            return list(self.gauges) if sets == "catchment" else [GLOBAL] * len(self.gauges)
        config = self.job.config
        if not config.settings.calibration.regions:
            raise config.error("calibration.regions", "is required for a set in each region")
        regions = read_regions(
            config, location := config.locate(config.settings.calibration.regions)
        )
        if absent := [gauge for gauge in self.gauges if gauge not in regions]:
            raise AwraxError(f"{location}: gives no region for gauge {absent[0]}")
        return [regions[gauge] for gauge in self.gauges]


def open_study(config: Config, given: Given, targets: Collection[str]) -> Study:
    """Open the inputs, with those of `targets` that have observations."""
    settings = config.settings.calibration
    if config.settings.spinup.equilibrium:
        raise config.error("spinup.equilibrium", "is only for run; use spinup.years")
    if config.settings.groundwater.lateral:
        raise config.error(
            "groundwater.lateral", "is only for run, since a fit runs catchments apart"
        )
    observations: dict[str, Observations] = {}
    for name in (each for each in OBSERVED if each in targets):
        source, patterns = given.observations.get(name), getattr(settings, name)
        if source is not None or patterns:
            read = expand(config, f"calibration.{name}", patterns) if source is None else source
            observations[name] = read_observations(config, name, read)
    if "streamflow" not in observations:
        raise config.error("calibration.streamflow", "is required")
    flow = observations["streamflow"]
    wanted = (
        read_ids(config, config.locate(settings.gauges)) if settings.gauges else list(flow.gauges)
    )
    if absent := [gauge for gauge in wanted if gauge not in flow.gauges]:
        raise AwraxError(f"{flow.label}: has no gauge {absent[0]!r}, which {settings.gauges} lists")

    found = []

    def only_catchments(domain: Domain) -> Domain:
        found.append(catchment_cells(config, domain, wanted))
        if found[0].empty and (partner := partner_of(config, domain, flow)):
            observations.update({k: under_id(each, partner) for k, each in observations.items()})
            wanted[:] = [partner]
            found[0] = catchment_cells(config, domain, wanted)
        if found[0].empty:
            ids = ", ".join(wanted[:3])
            raise AwraxError(
                f"{flow.label}: none of its gauges ({ids}, ...) is a known catchment; "
                "ids must match to the letter, with any leading zeros, or be set by inputs.sites. "
                "If those are columns of one gauge, name its flow:"
                + naming_lines(["streamflow"], [])
            )
        return domain.keep(np.isin(domain.places, found[0]["place"]))

    job = open_job(config, given.landscape, given.forcing, given.parameters, select=only_catchments)
    job.require_one_member()
    cells, scored = on_land(found[0], job.domain), _scored_days(job)
    month, covered = Periods("monthly", scored).index(np.array(scored)), set(cells["gauge"])
    areas = Areas(config, _modelled_areas(job, found[0]))
    daily = {name: as_daily(name, each, covered, scored) for name, each in observations.items()}
    frames = {
        name: in_model_units(config, OBSERVED[name], each.gauges, areas)
        for name, each in daily.items()
    }
    series = frames["streamflow"].reindex(scored)
    faults = {
        g: _fault(series[g].to_numpy(), month) if g in covered else "it has no land cells"
        for g in wanted
    }
    warnings = [f"gauge {gauge} is left out: {fault}" for gauge, fault in faults.items() if fault]
    warn_of(warnings)
    if not (gauges := [gauge for gauge, fault in faults.items() if not fault]):
        raise AwraxError(
            f"{flow.label}: no gauge can be scored from {date_of(scored[0])} "
            f"to {date_of(scored[-1])}"
        )
    observed, usable = {}, []
    doubts = left_out(config, given.config_keys, targets)
    for name, each in observations.items():
        observed[name] = frames[name].reindex(index=scored, columns=gauges).to_numpy()
        if np.isnan(observed[name]).all():
            _require_overlap(each, scored, gauges)
        by_month = name == "et" or daily[name].composite
        is_scored, gaps = coverage(name, each.label, observed[name], month, gauges, by_month)
        usable += [name] * is_scored
        doubts += [*daily[name].warnings, *gaps]
    warn_of(doubts)
    return Study(
        job,
        gauges,
        cells[cells["gauge"].isin(gauges)],
        [*spinup_schedule(job).passes, job.days],
        scored,
        observed,
        warnings + doubts,
        usable,
        "soil_moisture" in daily and daily["soil_moisture"].composite,
    )


def _modelled_areas(job: Job, cells: pd.DataFrame) -> Mapping[str, float]:
    """In km2: those of the catchments' cells, or else those that lumped weather states."""
    if job.domain.dims != LUMPED:
        return {str(gauge): area for gauge, area in cells.groupby("gauge")["area"].sum().items()}
    return job.landscape.areas


def _scored_days(job: Job) -> range:
    settings = job.config.settings
    first = job.days.start
    if settings.calibration.score_from:
        first = day_number(settings.calibration.score_from)
    elif not settings.spinup.years and not job.state:
        first += min(DEFAULT_WARMUP_DAYS, len(job.days) // 2)
        log.info("Scoring from %s, after a warm-up; see calibration.score_from", date_of(first))
    if first not in job.days:
        span = f"{date_of(job.days[0])} to {date_of(job.days[-1])}"
        raise job.config.error("calibration.score_from", f"is outside the period, {span}")
    return range(first, job.days.stop)


def _fault(flow: np.ndarray, month: np.ndarray) -> str:
    """Why a gauge cannot be scored, if it cannot."""
    seen = ~np.isnan(flow)
    counted = np.bincount(month, seen) >= LEAST_DAYS_IN_MONTH
    if counted.sum() < LEAST_MONTHS:
        return f"it has under {LEAST_MONTHS} months with {LEAST_DAYS_IN_MONTH} observed days"
    totals = np.bincount(month, np.nan_to_num(flow))[counted]
    return "its flow is zero or constant" if not np.ptp(flow[seen]) or not np.ptp(totals) else ""


def _require_overlap(observations: Observations, days: range, gauges: list[str]) -> None:
    if not observations.frame().reindex(index=days, columns=gauges).count().any():
        raise AwraxError(f"{observations.label}: has no value for these gauges in the scored days")
