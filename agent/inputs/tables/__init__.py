"""One reader for every table: CSV, text and xlsx, as people and loggers save them."""

from agent.inputs.tables.clock import Clock
from agent.inputs.tables.rows import Row, TableOptions
from agent.inputs.tables.table import Table, open_table

__all__ = ["Clock", "Row", "Table", "TableOptions", "open_table"]
