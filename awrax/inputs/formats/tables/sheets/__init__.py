"""From a file's text or workbook to its notes, header and rows."""
