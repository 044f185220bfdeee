"""Run jobs in chunks, on threads, an executor or a Dask cluster, with the same totals wherever they run."""

from sigacy._execution.job import Job, Totals, report_share
from sigacy._execution.run import Run, open_run
from sigacy._execution.seed import check_seed

__all__ = ["Job", "Run", "Totals", "check_seed", "open_run", "report_share"]
