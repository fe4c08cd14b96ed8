"""All that an assimilation has estimated, which is what it needs to continue."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from awrax.base.atomic import replacing
from awrax.base.errors import AwraxError, blaming
from awrax.base.formats import CYCLE_FORMAT
from awrax.jobs.assimilate.design import Design
from awrax.jobs.assimilate.passes.cycling import Ensemble, Tuning
from awrax.jobs.assimilate.passes.record import Record
from awrax.jobs.assimilate.statistics import Sums
from awrax.settings.config import Config
from awrax.store.archive import DAMAGED, header, unpack, write_archive
from awrax.store.checkpoint import Checkpoint
from awrax.store.identity import computed, require_unchanged
from awrax_calibration.assimilation.correction import Correction
from awrax_calibration.assimilation.rescaling import Rescaling

_ROWS = "the anomalies, estimates and spans of days"


@dataclass
class Progress:
    """As it stands on the eve of `run.next_day`."""

    run: Checkpoint
    """The engine's, with the totals of the open output period as its `carry`."""
    identity: dict[str, Any]
    end: int
    """The day after the period's last."""
    ensemble: Ensemble
    tuning: Tuning
    correction: Correction
    record: Record
    sums: list[Sums]
    costs: np.ndarray
    """4D-Var's, summed over windows and cells, before and after."""
    repairs: dict[int, Counter[str]]
    learned: bool
    warning: str
    """Why nothing was learned, where that was not asked for."""
    finished: int = -(2**31)
    """The `end` of any finished results that it extends."""

    def save(self, path: Path) -> None:
        """Straight to the file, since a continent's members are too large to copy."""
        plain = "identity", "end", "repairs", "learned", "warning", "finished"
        tables: dict[str, Any] = {k: getattr(self, k) for k in ("ensemble", "correction", "record")}
        tables |= {f"rescaling{n}": each for n, each in enumerate(self.tuning.rescalings)}
        arrays = {name: table._asdict() for name, table in tables.items()}
        arrays |= {f"sums{number}": vars(sums) for number, sums in enumerate(self.sums)}
        arrays |= {"run": np.frombuffer(self.run.to_bytes(), np.uint8)}
        arrays |= {"sizes": self.tuning.sizes, "costs": self.costs}
        if self.ensemble.fresh.all():  # the members are still copies of the analysis
            arrays["ensemble"]["states"] = self.ensemble.states[:2]
        with replacing(path) as temporary, temporary.open("wb") as file:
            write_archive(file, {k: getattr(self, k) for k in plain}, CYCLE_FORMAT, arrays)

    @classmethod
    def load(cls, path: Path, design: Design, is_finished: bool) -> Self:
        """Refuse one that was begun otherwise. Make room for a period that has grown."""
        job, label, sets = design.job, path.parent, range(len(design.sets))
        with blaming(label, DAMAGED):
            about, stored = unpack(path, label, CYCLE_FORMAT, ".")
            run = Checkpoint.from_bytes(stored["run"].tobytes(), str(label))
            finished = about["end"] if is_finished else about.get("finished", cls.finished)
            if job.days.stop < finished:
                raise AwraxError(
                    f"{label}: was run to {job.calendar.text(finished - 1)}, and cannot be cut "
                    f"short at {job.calendar.text(job.days[-1])}; set a later period.end"
                )
            run.reached_end = True
            run.require_same_run(design.network.job if design.network else job, str(label))
            identity = require_unchanged(about["identity"], identity_of(design), job.config, label)
            states, fresh = Ensemble(**stored["ensemble"])
            if len(states) < design.runs:
                states = states[np.arange(design.runs).clip(max=1)]
            record, sums = Record.blank(design), [Sums(**stored[f"sums{n}"]) for n in sets]
            for name, begun in stored["record"].items():
                whole = getattr(record, name)
                whole[: len(begun)] = begun[: len(whole)]
            for each in sums:
                each.by_day = np.pad(each.by_day, ((0, 0), (0, len(job.days))))[:, : len(job.days)]
            return cls(
                run,
                identity,
                job.days.stop,
                Ensemble(states, fresh),
                Tuning([Rescaling(**stored[f"rescaling{n}"]) for n in sets], stored["sizes"]),
                Correction(**stored["correction"]),
                record,
                sums,
                stored["costs"],
                {int(day): Counter(counts) for day, counts in about["repairs"].items()},
                about["learned"],
                about["warning"],
                finished,
            )


def as_begun(config: Config, path: Path) -> Config:
    """Where a key is not set, a checkpoint keeps the method that it was begun with.

    Those of format 1 came before the network, the interpolation and the datums.
    """
    with blaming(path.parent, DAMAGED):
        identity, settings = (
            header(path, path.parent, CYCLE_FORMAT)["identity"],
            config.settings.assimilation,
        )
    earlier = {"forecast": "filter", "interpolate": False}
    begun = {k: identity.get(f"assimilation.{k}", v) for k, v in earlier.items()}
    values = {k: v for k, v in begun.items() if k not in settings.model_fields_set}
    if _ROWS not in identity:
        values["observations"] = {
            name: each.model_copy(update={"anomaly": bool(each.anomaly)})
            for name, each in settings.observations.items()
        }
    return config.with_values("assimilation", **values)


def identity_of(design: Design) -> dict[str, Any]:
    """What must not change, beside a run's. The files of observations may, since they grow."""
    unused: tuple[str, ...] = () if design.settings.estimate else ("estimate", "parameter_error")
    unused += ("forecast",) * (design.settings.forecast == "filter" or not design.corrects)
    unused += ("interpolate",) * (not design.settings.interpolate or not design.network)
    keys = design.settings.model_dump(
        mode="json", exclude={"observations", "outlook", "leads", *unused}
    )
    identity = {f"assimilation.{key}": value for key, value in keys.items()}
    identity["the errors that are set"] = [
        design.free_sizes.tolist(),
        list(design.method.limits),
        "localisation" in design.settings.model_fields_set,
    ]
    identity["assimilation.leads or outlook"] = design.method.horizon
    identity["the days that are learned from"] = len(design.past)
    identity["assimilation.observations"] = [each.name for each in design.sets]
    if extra := list(design.method.extra.first):
        identity[_ROWS] = extra
        identity["the bounds"] = [list(each) for each in design.method.extra.parameters]
    if analysis := design.method.analysis:
        identity["the analysis"] = getattr(analysis, "__name__", "of your own")
    for each in design.sets:
        key = f"assimilation.observations.{each.name}"
        own = each.settings.model_dump(mode="json", exclude={"files", "sites", "anomaly"})
        identity |= {f"{key}.{name}": value for name, value in own.items()}
        if each.weights is not None:
            pairs = each.weights.tocoo()
            names = np.array(list(each.frames[0]))
            key = f"the sites of {each.name}"
            identity |= computed(key, names, pairs.row, pairs.col, pairs.data)
    return identity
