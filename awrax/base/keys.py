"""What tables of keys are built from, in configs and catalog entries. Nothing here loads JAX."""

from typing import Any, ClassVar

from pydantic import BaseModel, BeforeValidator, ConfigDict


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


OneOrMore = BeforeValidator(_listed)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)
    READERS: ClassVar[dict[str, Any]] = {}
    """The commands that read its keys, as `settings.effects` describes."""
