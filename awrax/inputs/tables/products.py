"""Recognise a table as a product of the catalog, and apply what its entry says."""

import re
from dataclasses import replace
from pathlib import Path

from awrax.base.errors import AwraxError
from awrax.catalog.entry import Layout, Quantity, Sign
from awrax.catalog.products import products
from awrax.inputs.tables.headers import everyday_unit, plain
from awrax.inputs.tables.layout import Sheet
from awrax.inputs.tables.table import Table

_FLAGS = re.IGNORECASE | re.MULTILINE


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
            quantity = quantity.model_copy(update={"unit": everyday_unit(unit) or unit})
        return {table.column(plain(layout.values)): quantity} if quantity else {}
    return {str(each): declared[plain(each)] for each in table.cells if plain(each) in declared}
