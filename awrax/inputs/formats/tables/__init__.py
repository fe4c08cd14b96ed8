"""The one reader of tables, as people, spreadsheets and data products write them."""

from awrax.inputs.formats.tables.reading import read_ids, read_table
from awrax.inputs.formats.tables.table import Table

__all__ = ["Table", "read_ids", "read_table"]
