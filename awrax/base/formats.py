"""Format versions of what awrax stores. Raise one only with a migration from the last."""

from typing import Any

from awrax.base.errors import AwraxError

FORMAT_KEY = "awrax_format"
OUTPUT_FORMAT = 1
STATE_FORMAT = 1
CHECKPOINT_FORMAT = 2  # 2 adds fingerprints of the inputs
# 2 added snow, lag, confined, mapping and members; 3 adds the edition, processes and fine-tuning;
# 4 adds networks inside the step, and mappings and models of the user's own
PARAMETERS_FORMAT = 4
PRETRAINED_FORMAT = 3  # 2 added their processes; 3 adds their predictors and regional traits
SEARCH_FORMAT = 2  # 2 adds fingerprints of the inputs
CYCLE_FORMAT = 2  # the checkpoint of an assimilation; 2 adds temperature, and the rows it estimates
SUMMARY_FORMAT = 1
RESULTS_FORMAT = 1  # the netCDF files in a results folder
FORCING_FORMAT = 1  # what convert writes
DOWNLOAD_FORMAT = 1  # receipts, and the notes of partial files


def require_readable(label: object, found: Any, newest: int) -> None:
    """Refuse what a later release wrote."""
    if found not in range(1, newest + 1):
        raise AwraxError(
            f"{label}: has format version {found}, and this awrax reads up to {newest}; upgrade it"
        )
