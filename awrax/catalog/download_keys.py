"""The keys of an entry's `[download]`."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from awrax.base.keys import OneOrMore, Section
from awrax.catalog.patterns import Address, Capture, Pattern, Template, fields_in

PLAIN_NAME = r"^[A-Za-z0-9_][A-Za-z0-9_.,+=&@-]{0,199}$"
"""Of a file or folder: it cannot be hidden, or lead out of its folder."""
Checksum = Annotated[
    str,
    Field(pattern=r"^(md5:[0-9a-fA-F]{32}|sha1:[0-9a-fA-F]{40}|sha256:[0-9a-fA-F]{64})$"),
]
Globs = Annotated[list[str], OneOrMore, Field(min_length=1)]
Year = Annotated[int, Field(ge=1, le=9999)]


def _spelled_alike(value: Any) -> Any:
    names = [value] if isinstance(value, str) else value
    return {str(name): name for name in names} if isinstance(names, list) else value


class Lookup(Section):
    """A question to ask first, where an address needs the server's own id for a series."""

    url: Address
    """The question's address."""
    pattern: Capture
    """Finds `{found}` in the answer."""


class Files(Section):
    """One family of files. It is used when the fields in its address are given."""

    url: Address
    """The address, with any of `{variable}`, `{year}`, `{month}`, `{start}`, `{end}`, `{station}`,
    `{latitude}`, `{longitude}`, `{email}` and `{found}`. Each takes a Python format, as in
    `{month:02}` and `{start:%Y%m%d}`."""
    name: Template | None = None
    """The file's name, with the same fields. By default the last part of the address's path."""
    variables: Annotated[dict[str, str], BeforeValidator(_spelled_alike)] = Field({})
    """The names that `--variable` chooses these files by, and how `{variable}` spells each. A list
    spells each as it is. Files with none are always downloaded."""
    first: Year | None = None
    """The first year that there is."""
    last: Year | None = None
    """The last, for a product that no longer grows."""
    expect: Pattern | None = None
    """Found in the first 64 KiB of a good text file, and not in an error message."""
    lookup: Lookup | None = None
    """How `{found}` is found."""
    unpack: dict[Annotated[str, Field(pattern=PLAIN_NAME)], Globs] = Field({})
    """For a zip archive: folders to make, and globs of the members to put in each."""

    @property
    def fields(self) -> set[str]:
        return fields_in(self.url) | fields_in(self.lookup.url if self.lookup else "")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        named = fields_in(self.name or "")
        if "variable" in self.fields | named and not self.variables:
            raise ValueError("{variable} needs variables")
        if ("found" in fields_in(self.url)) != bool(self.lookup):
            raise ValueError("{found} and lookup go together")
        if "month" in self.fields and "year" not in self.fields:
            raise ValueError("{month} needs {year}")
        if extra := named - ((self.fields | {"variable"}) - {"email", "found"}):
            raise ValueError(f"name cannot hold {{{min(extra)}}}")
        return self


class Download(Section):
    """How to get a product."""

    advice: str = ""
    """What to know first. Without `files`, how to get the product by hand."""
    files: Annotated[list[Files], OneOrMore] = Field([])
    """Its families of files."""
    variables: Annotated[list[str], OneOrMore] = Field([])
    """Those that are downloaded unless `--variable` is given. By default all."""
    checksums: dict[str, Checksum] = Field({})
    """By file name: `md5:`, `sha1:` or `sha256:`, and the digest in hexadecimal."""
    config: dict[str, Globs] = Field({})
    """Config keys to suggest afterwards, such as `"inputs.forcing"`, and globs of the files that
    each takes."""

    @property
    def choices(self) -> list[str]:
        return list(dict.fromkeys(name for each in self.files for name in each.variables))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if unknown := [name for name in self.variables if name not in self.choices]:
            raise ValueError(f"variables: no files have {unknown[0]!r}")
        if wrong := [key for key in self.config if key.count(".") != 1]:
            raise ValueError(f'config: write {wrong[0]!r} as "section.key", in quotes')
        return self
