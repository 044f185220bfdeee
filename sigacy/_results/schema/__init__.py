"""Every kind of result, with the dimensions and the meaning of its variables. Stored files follow it."""

from sigacy._results.schema import analysed, balance, calibrated, planned, summaries
from sigacy._results.schema.variables import Variable

__all__ = ["COORDINATES", "SCHEMA", "Variable"]

COORDINATES = {
    name: meaning
    for part in (planned, calibrated, balance, analysed, summaries)
    for name, meaning in part.COORDINATES.items()
}

SCHEMA: dict[str, dict[str, Variable]] = {
    "power": planned.POWER,
    "calibrate": calibrated.CALIBRATE,
    "sample_size": planned.SAMPLE_SIZE,
    "variance_gap": planned.VARIANCE_GAP,
    "gap_spectrum": calibrated.GAP_SPECTRUM,
    "balance": balance.BALANCE,
    "analyze": analysed.ANALYZE | summaries.SUMMARIES,
}
