"""What every section of a config is built from."""

from collections.abc import Mapping
from datetime import date
from os import PathLike, fspath
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from awrax.base.errors import AwraxError
from awrax_kernels.core.arguments import refuse_unknown


def _as_text(value: Any) -> Any:
    return fspath(value) if isinstance(value, PathLike) else value


def _real_date(value: Any) -> Any:
    if isinstance(value, int | float):
        raise ValueError("should be a date, such as 2005-01-31")
    if isinstance(value, str) and value.endswith("-02-30"):
        raise ValueError(
            f"{value} is not a real date; as the end of a run, February's real last day stands "
            "for its last day in any calendar"
        )
    return value


def among(kind: str, known: Any) -> AfterValidator:
    def check(names: list[str]) -> list[str]:
        refuse_unknown(kind, names, known)
        return list(dict.fromkeys(names))

    return AfterValidator(check)


File = Annotated[str, BeforeValidator(_as_text), Field(min_length=1)]
Day = Annotated[date, BeforeValidator(_real_date)]
Count = Annotated[int, Field(gt=0)]
Latitude = Annotated[float, Field(ge=-90, le=90)]
Longitude = Annotated[float, Field(ge=-180, le=360)]


def replaced(table: Any, keys: list[str], value: Any) -> Any:
    """A copy of nested tables, with one value set."""
    if not keys:
        return value
    if not isinstance(table, Mapping | None):
        raise AwraxError(f"cannot set {'.'.join(keys)} inside {table!r}, which is not a table")
    table = dict(table or {})
    return table | {keys[0]: replaced(table.get(keys[0]), keys[1:], value)}
