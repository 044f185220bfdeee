"""Measure every speed and memory target. It needs Linux, a C compiler, two idle cores and up to ten minutes."""

import argparse
import csv
import re
import statistics
import sys
from pathlib import Path

from sigacy import _kernels
from tests.benchmark.sections import SECTIONS
from tests.benchmark.timing import baseline_times
from tests.benchmark.work import power


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.benchmark", description=__doc__)
    parser.add_argument("--only", choices=SECTIONS, action="append", help="a section to run; by default all")
    parser.add_argument("--csv", type=Path, help="also write the table to this file")
    arguments = parser.parse_args()
    power(method=["siga-s", "rt"], trials=100)  # imports are not timed
    rows = []

    def record(section, name, value, seconds="", target="", verdict=""):
        row = {"section": section, "work": name, "measured": value, "seconds": seconds}
        rows.append(row | {"target": target, "met": verdict})
        print(f"{name:58} {value:26} {seconds:>6} {target:15} {verdict}", flush=True)

    for section in arguments.only or SECTIONS:
        for name, value, unit, floor, ceiling, seconds in SECTIONS[section]():
            target = f"at least {floor:,}" if floor else "" if ceiling is None else f"at most {ceiling}"
            met = value >= (floor or 0) and (ceiling is None or value <= ceiling)
            measured, took = (
                f"{float(f'{value:.3g}'):,g} {unit}",
                "" if seconds is None else f"{float(f'{seconds:.2g}'):g}",
            )
            record(section, name, measured, took, target, target and ("yes" if met else "NO"))
    record(
        "machine", "processor", re.search(r"model name\s*: (.*)|$", Path("/proc/cpuinfo").read_text())[1] or "unknown"
    )
    record("machine", "kernels", _kernels.active.__name__.rpartition(".")[2])
    if baseline_times:
        record("machine", "baseline, median", f"{1e9 * statistics.median(baseline_times):.1f} ns a step")
    if arguments.csv:
        with arguments.csv.open("w", newline="") as file:
            writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
            writer.writeheader()
            writer.writerows(rows)
    return any(row["met"] == "NO" for row in rows)


if __name__ == "__main__":
    sys.exit(main())
