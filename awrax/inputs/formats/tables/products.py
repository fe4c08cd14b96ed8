"""Recognise a table as a product of the catalog, and apply what its entry says."""

import re
from dataclasses import replace
from pathlib import Path

from awrax.base.errors import AwraxError
from awrax.base.progress import log
from awrax.catalog.entry import Layout, Quantity, Sign
from awrax.catalog.products import products
from awrax.inputs.formats.tables.sheets.layout import Sheet
from awrax.inputs.formats.tables.table import Table
from awrax.inputs.names import plain, split_unit

_FLAGS = re.IGNORECASE | re.MULTILINE
_OPENING = 20_000  # characters


def headless_layout(text: str) -> Layout | None:
    """That of a product whose notes could be taken for a header."""
    for layout in (layout for product in products().values() for layout in product.tables):
        patterns = filter(None, (sign.opening for sign in layout.recognised_by))
        if any(re.search(pattern, text[:_OPENING], _FLAGS) for pattern in patterns):
            return layout
    return None


def layout_of(sheet: Sheet, label: str) -> Layout | None:
    """The first layout in the catalog that a table shows a sign of."""
    headers = set(map(plain, sheet.header or ()))
    first_row = " ".join(next(iter(sheet.rows.values())))

    def shows(sign: Sign) -> bool:
        patterns = (
            (sign.notes, sheet.notes),
            (sign.file_name, Path(label).name),
            (sign.first_row, first_row),
        )
        return (
            sign != Sign()
            and not sign.opening
            and not (sign.first_row and sheet.header)
            and set(map(plain, sign.columns)) <= headers
            and all(re.search(pattern, text, _FLAGS) for pattern, text in patterns if pattern)
        )

    layouts = (layout for product in products().values() for layout in product.tables)
    return next((each for each in layouts if any(map(shows, each.recognised_by))), None)


def as_product(table: Table, layout: Layout) -> Table:
    table = replace(table, layout=layout)
    if layout.notes_column and (header := table.find(plain(layout.notes_column))):
        dated = (table.cells[table.date_columns] != "").any(axis=1)
        notes = "\n".join([table.notes, *filter(None, table.cells[header])])
        table = replace(table, cells=table.cells[dated], notes=notes)
        if table.cells.empty:
            raise AwraxError(f"{table.label}: has no row with a date")
    for name, pattern in layout.only_rows.items():
        if header := table.find(plain(name)):
            kept = table.cells[header].str.fullmatch(pattern, case=False).astype(bool)
            if not kept.any():
                held = ", ".join(table.cells[header].unique()[:8])
                raise AwraxError(
                    f"{table.label}: its {header} is {held}, which awrax does not read"
                )
            if not kept.all():
                log.info("%s: %d rows of another %s are not read", table.label, sum(~kept), header)
            table = replace(table, cells=table.cells[kept])
    found = {
        name: re.search(fact.pattern, table.notes, _FLAGS) for name, fact in layout.facts.items()
    }
    facts: dict[str, str] = {
        name: each[1].strip() for name, each in found.items() if each and each[1]
    }
    return replace(table, facts=facts, quantities=_quantities(table, layout, facts))


def _quantities(table: Table, layout: Layout, facts: dict[str, str]) -> dict[str, Quantity]:
    declared = {plain(name): quantity for name, quantity in layout.variables.items()}
    if layout.wide:
        stem = plain(Path(table.label).stem)
        names = [name for name in declared if f"{stem}_".startswith(f"{name}_")]
        sites = [str(each) for each in table.cells if each not in table.date_columns]
        return dict.fromkeys(sites, declared[max(names, key=len)]) if names else {}
    if layout.values:
        quantity, unit = declared.get(plain(facts.get("variable", ""))), facts.get("unit")
        if quantity and unit:
            quantity = quantity.model_copy(update={"unit": unit})
        return {table.column(plain(layout.values)): quantity} if quantity else {}
    found = {header: _declared_for(header, declared) for header in map(str, table.cells)}
    return {header: _with_noted_unit(each, table.notes) for header, each in found.items() if each}


def _declared_for(header: str, declared: dict[str, Quantity]) -> Quantity | None:
    """A header may add its own unit to a name for which the entry has none."""
    bare = declared.get(plain(split_unit(header)[0]))
    varying = (q for q in declared.values() if q.header and re.search(q.header, header, _FLAGS))
    return declared.get(plain(header)) or (bare if bare and not bare.unit else next(varying, None))


def _with_noted_unit(quantity: Quantity, notes: str) -> Quantity:
    found = re.search(quantity.unit_from, notes, _FLAGS) if quantity.unit_from else None
    return quantity.model_copy(update={"unit": found[1]}) if found else quantity
