"""The one reader of participants' tables: a DataFrame, delimited text, a workbook, or a SAS, Stata or SPSS file.

It reads what a file makes plain, and refuses what could be read in two ways with a message that names the way out.
"""

from sigacy._tables.table import Table, check_where, read_table

__all__ = ["Table", "check_where", "read_table"]
