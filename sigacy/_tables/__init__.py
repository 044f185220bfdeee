"""The one reader of participants' tables: a DataFrame, delimited text or a workbook.

It reads what a file makes plain, and refuses what could be read in two ways with a message that names the way out.
"""

from sigacy._tables.reading import read_table
from sigacy._tables.table import Table

__all__ = ["Table", "read_table"]
