"""Inputs and observations for a set of gauges, checked against each other."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from awrax.base.errors import AwraxError
from awrax.base.periods import Periods
from awrax.base.progress import log, warn_of
from awrax.engine.spinup import spinup_schedule
from awrax.gauges.catchments import catchment_cells, on_land, read_regions
from awrax.gauges.coarse import as_daily
from awrax.gauges.flow_step import LEAST_PERIODS, STAMPS_ADVICE, fault, flow_step
from awrax.gauges.flows import Areas
from awrax.gauges.observations import OBSERVED, Observations, in_model_units, read_observations
from awrax.gauges.pairing import partner_of, under_id
from awrax.gauges.routed.catchments import GaugeAreas, delineated, placed, require_fittable
from awrax.gauges.routed.opening import with_rivers
from awrax.gauges.scored_days import own_scored, scored_days, within_records
from awrax.gauges.steps import DAILY, Step
from awrax.gauges.timelines import Timelines, timelines_of
from awrax.gauges.unscored import coverage, left_out, some_of
from awrax.inputs.advice import naming_lines
from awrax.inputs.formats.locations import expand
from awrax.inputs.formats.tables import read_ids
from awrax.inputs.grids.domain import LUMPED, Domain
from awrax.inputs.job import Job, open_job
from awrax.inputs.landscape.maps import Selection
from awrax.inputs.parameters.sets import GivenParameters
from awrax.inputs.weather.forcing import date_of
from awrax.inputs.weather.opening import GivenForcing
from awrax.inputs.weather.own_days import inside
from awrax.rivers.job import above_gauges
from awrax.rivers.land import assumed_landscape
from awrax.settings.config import Config
from awrax.store.fingerprints import Fingerprints
from awrax_calibration.objectives import OfTotals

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
    scored: range
    observed: dict[str, np.ndarray]
    """Each `(scored days, gauges)`. A mean over several days stands on all of them."""
    warnings: list[str]
    targets: list[str]
    """Those of `observed` that can be scored at some gauge."""
    composite_soil: bool
    """Whether all observed soil moisture is spread from means over several days."""
    areas: Areas
    validate_from: int | None = None
    """The first of the scored days that are held out."""
    step: Step = DAILY
    """Of the observed flow."""
    fingerprints: Fingerprints = field(default_factory=dict, init=False)
    """Of the weather, by step, once it has been read."""

    @property
    def period(self) -> range:
        return range(self.job.days.start, self.scored.stop)

    @cached_property
    def spans(self) -> list[range]:
        """The days that are simulated, in order: any spin-up, and then the period."""
        return [*spinup_schedule(self.job).passes, self.period]

    @cached_property
    def timelines(self) -> Timelines | None:
        """In place of `spans`, where the sites' records differ."""
        return timelines_of(self.job, spinup_schedule(self.job), self.period, self.scored)

    @property
    def fitted(self) -> Self:
        """The study as it would be if the period ended before any held-out days."""
        if self.validate_from is None:
            return self
        return self._during(range(self.scored.start, self.validate_from))

    @property
    def held_out(self) -> Self | None:
        if self.validate_from is None:
            return None
        return self._during(range(self.validate_from, self.scored.stop))

    def scored_like(self, other: "Study") -> Self:
        """Without the first days that another study does not score, so that the two compare."""
        days = range(max(self.scored.start, other.scored.start), self.scored.stop)
        own = self._during(days).observed
        for name in own.keys() & other.observed.keys():
            theirs = pd.DataFrame(other.observed[name], other.scored, other.gauges)
            unseen = theirs.isna().reindex(index=days, columns=self.gauges, fill_value=False)
            own[name] = np.where(unseen, np.nan, own[name])
        return replace(self, scored=days, observed=own).in_whole_periods()

    def in_whole_periods(self) -> Self:
        """With no flow in a month or year that lacks some days, or is held out in part."""
        parts = filter(None, (self.fitted, self.held_out))
        flow = [self.step.whole(part.observed["streamflow"], part.scored) for part in parts]
        return replace(self, observed=self.observed | {"streamflow": np.concatenate(flow)})

    def of_totals(self, score: str) -> OfTotals | None:
        """One of `calibration.score`, at the flow's step. None for daily flow."""
        if self.step == DAILY:
            return None
        month = int(self.dates[0].astype("datetime64[M]").astype(int))
        before = (month + 1 - self.step.first_month) % self.step.months
        monthly = ("et", "soil_moisture") if self.composite_soil else ("et",)
        return OfTotals(score, self.step.months, before, monthly)

    def _during(self, days: range) -> Self:
        rows = slice(days.start - self.scored.start, days.stop - self.scored.start)
        observed = {name: values[rows] for name, values in self.observed.items()}
        return replace(self, scored=days, observed=observed, validate_from=None)

    def without_short_records(self) -> Self:
        """With no flow at a gauge in a period that has too little of it to score."""
        parts = [
            np.where([bool(fault(each, part.scored, self.step)) for each in flow.T], np.nan, flow)
            for part in filter(None, (self.fitted, self.held_out))
            for flow in [part.observed["streamflow"]]
        ]
        return replace(self, observed=self.observed | {"streamflow": np.concatenate(parts)})

    def where_run(self, simulated: np.ndarray) -> np.ndarray:
        """`(scored days, gauges)`, with NaN outside each gauge's own scored days."""
        if self.job.records is None:
            return simulated
        cells = self.cells.set_index("gauge")["cell"][self.gauges].to_numpy()
        return np.where(inside(own_scored(self.job)[:, cells], self.scored), simulated, np.nan)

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
    _require_cells_apart(config)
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
                "If those are columns of one gauge, name its flow:" + naming_lines(["streamflow"])
            )
        return domain.keep(np.isin(domain.places, found[0]["place"]))

    if config.settings.routing.is_on:
        job, notes = _open_routed_job(config, given, observations, wanted)
        cells, on_river = delineated(job.rivers), job.rivers.gauges
        areas: Areas = GaugeAreas(dict(zip(on_river.ids, on_river.area.tolist(), strict=True)))
    else:
        job, notes = open_scored_job(config, given, only_catchments), []
        cells, areas = on_land(found[0], job.domain), Areas(config, _modelled_areas(job, found[0]))
    scored, split = scored_days(job)
    parts = [scored] if split is None else [range(scored.start, split), range(split, scored.stop)]
    fitted = parts[0]
    month, covered = Periods("monthly", fitted).index(np.array(fitted)), set(cells["gauge"])
    flow = observations["streamflow"]
    step, of_step = flow_step(config, flow, covered)
    warn_of(of_step)
    daily = {name: as_daily(name, each, covered, *parts) for name, each in observations.items()}
    frames = {k: in_model_units(config, OBSERVED[k], v.gauges, areas) for k, v in daily.items()}
    frames["streamflow"] = step.spread(frames["streamflow"], scored)
    frames = {name: within_records(job, each, scored) for name, each in frames.items()}
    series = frames["streamflow"]
    series[:] = np.concatenate([step.whole(series.loc[each].to_numpy(), each) for each in parts])

    def fault_at(gauge: str) -> str:
        if gauge not in covered:
            return "it has no land cells"
        if (own := flow.gauges[gauge]).step != step and own.values.count():
            return f"its flow is {own.step}, and this job's is {step}; give it a job of its own"
        return fault(series[gauge].to_numpy()[: len(fitted)], fitted, step)

    faults = {gauge: fault_at(gauge) for gauge in wanted}
    warnings = [f"gauge {gauge} is left out: {why}" for gauge, why in faults.items() if why]
    warn_of(warnings)
    if not (gauges := [gauge for gauge, why in faults.items() if not why]):
        steps = (
            np.diff(each.values.dropna().index) for each in daily["streamflow"].gauges.values()
        )
        is_sparse = step == DAILY and any(len(each) and each.min() >= 28 for each in steps)
        raise AwraxError(
            f"{flow.label}: no gauge can be scored from {date_of(scored[0])} "
            f"to {date_of(fitted[-1])}" + f"; {STAMPS_ADVICE}" * is_sparse
        )
    if job.network:
        job = above_gauges(job, gauges)
        cells = delineated(job.rivers)
    observed, usable = {}, []
    doubts = left_out(config, given.config_keys, targets)
    for name, each in observations.items():
        observed[name] = frames[name].reindex(index=scored, columns=gauges).to_numpy()
        if np.isnan(observed[name]).all():
            _require_overlap(each, scored, gauges)
        by_month = name == "et" or daily[name].composite
        is_scored, gaps = coverage(
            name, each.label, observed[name][: len(fitted)], month, gauges, by_month
        )
        usable += [name] * is_scored
        doubts += [*daily[name].warnings, *gaps]
    warn_of(doubts)
    study = Study(
        job,
        gauges,
        cells[cells["gauge"].isin(gauges)],
        scored,
        observed,
        notes + of_step + warnings + doubts,
        usable,
        "soil_moisture" in daily and daily["soil_moisture"].composite,
        areas,
        split,
        step,
    )
    return study if split is None else _with_enough_held_out(study)


def open_scored_job(config: Config, given: Given, select: Selection) -> Job:
    """The job of the cells that `select` keeps."""
    _require_cells_apart(config)
    inputs = given.landscape, given.forcing, given.parameters
    job = open_job(config, *inputs, select=select, own_days=True)
    job.require_one_member()
    spinup_schedule(job)  # refuses too little forcing
    return job


def _open_routed_job(
    config: Config, given: Given, observations: dict[str, Observations], wanted: list[str]
) -> tuple[Job, list[str]]:
    """The job of the `wanted` gauges that are on the network, which are left there; and warnings.

    The network is that of the whole landscape, so that it is the one that `run` will have.
    """
    require_fittable(config)
    if (landscape := given.landscape) is None:
        landscape = assumed_landscape(config, given.forcing, given.parameters)
    job = with_rivers(open_job(config, landscape, given.forcing, given.parameters))
    job.require_one_member()
    wanted[:], unplaced = placed(job, observations["streamflow"], wanted)
    if wanted[0] not in observations["streamflow"].gauges:
        observations.update({k: under_id(each, wanted[0]) for k, each in observations.items()})
    warn_of(unplaced)
    if not (job := above_gauges(job, list(wanted))).domain.size:
        raise config.error("routing.gauges", "no modelled land drains to a gauge that has flow")
    return job, [*job.rivers.warnings, *unplaced]


def _require_cells_apart(config: Config) -> None:
    if config.settings.spinup.equilibrium:
        raise config.error("spinup.equilibrium", "is only for run; use spinup.years")
    if config.settings.groundwater.lateral:
        raise config.error(
            "groundwater.lateral", "is only for run, since a fit runs catchments apart"
        )


def _with_enough_held_out(study: Study) -> Study:
    study = study.without_short_records()
    later = study.held_out or study
    lacking = np.array(study.gauges)[np.isnan(later.observed["streamflow"]).all(axis=0)].tolist()
    periods = "months" if study.step == DAILY else f"whole {study.step.period}s"
    need = f"{LEAST_PERIODS} {periods} of flow that varies, from {later.dates[0]} on"
    if len(lacking) == len(study.gauges):
        raise study.job.config.error("calibration.validate_from", f"no gauge has {need}")
    if lacking:
        study.warnings.append(
            f"{len(lacking)} of {len(study.gauges)} gauges have no validation scores "
            f"({some_of(lacking)}), which need {need}"
        )
        log.warning(study.warnings[-1])
    return study


def _modelled_areas(job: Job, cells: pd.DataFrame) -> Mapping[str, float]:
    """In km2: those of the catchments' cells, or else those that lumped weather states."""
    if job.domain.dims != LUMPED:
        return {str(gauge): area for gauge, area in cells.groupby("gauge")["area"].sum().items()}
    return job.landscape.areas


def _require_overlap(observations: Observations, days: range, gauges: list[str]) -> None:
    if not observations.frame().reindex(index=days, columns=gauges).count().any():
        raise AwraxError(f"{observations.label}: has no value for these gauges in the scored days")
