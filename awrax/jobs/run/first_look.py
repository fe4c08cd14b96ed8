"""Check the first day of each file, so that a wrong one is refused before the run reaches it."""

from collections import Counter
from collections.abc import Sequence
from itertools import product

import numpy as np

from awrax.base.progress import progress
from awrax.engine.reading import Piece
from awrax.engine.weather import checked
from awrax.inputs.job import Job
from awrax.inputs.weather.checks.looks import read_sample
from awrax.inputs.weather.checks.samples import sample_cells
from awrax.inputs.weather.forcing import Source, overlap

LEAST_APART = 28  # days between looks in a run, or a folder of daily files would be read twice


def check_first_days(
    job: Job, spans: Sequence[range], *, every_file: bool, fresh: bool, shown: bool
) -> None:
    """Refuse an impossible value on the first day that some spans take from each file.

    A `fresh` run checks its own first day before it stores anything, so that is not read here too.
    """
    looks = []
    for name, sources in job.forcing.items():
        seen = set()
        latest = spans[0].start - (0 if fresh else LEAST_APART)
        for span, source in product(dict.fromkeys(spans), sources):
            if (days := overlap(source.days, span)) and id(source.variable) not in seen:
                seen.add(id(source.variable))
                if every_file or abs(days.start - latest) >= LEAST_APART:
                    looks.append((name, source, latest := days.start))
    if looks:
        with progress("Checking files", len(looks), shown) as report:
            for done, (name, source, day) in enumerate(looks, 1):
                _check(job, name, source, range(day, day + 1))
                report(done, f"{name} for {job.calendar.text(day)}")


def _check(job: Job, name: str, source: Source, days: range) -> None:
    domain = job.domain.keep(sample_cells(source, job.domain))
    declared = job.declared_forcing[name]
    values = read_sample(name, source, domain, days).astype(job.dtype)
    values = np.where(np.isnan(values), declared.low, values)  # a gap is not a wrong file
    piece = Piece(
        name, source.label, days, np.arange(domain.size), values,
        source.sampling, source.calendar, source.conversion,
    )  # fmt: skip
    checked(declared, values, days, [piece], domain, {}, Counter(), job.calendar)
