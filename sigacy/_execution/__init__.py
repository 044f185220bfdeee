"""Run jobs in chunks, on threads, an executor or a Dask cluster, with the same totals wherever they run."""

from sigacy._execution.job import Job, Totals, check_seed, report_share
from sigacy._execution.run import Run, open_run

__all__ = ["Job", "Run", "Totals", "check_seed", "open_run", "report_share"]
