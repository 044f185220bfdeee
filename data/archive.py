"""Make the archive of the paper's scenarios again, verify it, or compare it with the published figures.

python data/archive.py make [STUDY ...]
python data/archive.py compare
python data/archive.py verify [STUDY ...]
"""

import argparse
import time
from pathlib import Path

import numpy as np
import pandas as pd

import sigacy as sg

DATA = Path(__file__).resolve().parent
STUDIES = sorted(path.stem for path in (DATA / "studies").glob("*.toml"))
TRIALS = 100_000  # of every published rate and every archived one
METHOD_OF_COLUMN = {"siga_s": "siga-s", "siga_r": "siga-r", "rt": "rt", "rt_study_1": "rt", "rt_study_2": "rt"}


def make(studies: list[str]) -> None:
    for study in studies:
        sg.save(sg.run(DATA / "studies" / f"{study}.toml"), DATA / "results" / f"{study}.nc")
        print(f"{time.process_time() / 60:5.1f} core-minutes  {study}", flush=True)


def verify(studies: list[str]) -> bool:
    """Whether every one is given again, to the count."""
    all_agree = True
    for study in studies:
        verification = sg.verify(DATA / "results" / f"{study}.nc")
        agrees = bool(verification) and verification.exact
        all_agree &= agrees
        print(
            f"{time.process_time() / 60:5.1f} core-minutes  {study}: {'verified' if agrees else verification}",
            flush=True,
        )
    return all_agree


def _published_with_ours() -> list[tuple[dict, object]]:
    """Each published row, and the archive's cell for it."""
    results, pairs = {study: sg.load(DATA / "results" / f"{study}.nc") for study in STUDIES}, []
    for table in ("rates", "sensitivity", "swift_direct"):
        for row in pd.read_csv(DATA / f"published_{table}.csv").to_dict("records"):
            result = results[row["study"]]
            effect = row.get("effect", result.effect.values[0])
            cell = sg.select(result, effect=effect, analysis=row["analysis"]).squeeze()
            pairs.append(({**row, "table": table, "effect": effect}, cell))
    return pairs


def rates() -> pd.DataFrame:
    """Every published rate beside ours, in percent. z allows for the Monte Carlo error of both."""
    rows = [
        {key: row[key] for key in ("table", "study", "effect", "analysis")}
        | {"method": method, "published": row[column], "ours": 100 * sg.select(cell.power, method=method).item()}
        for row, cell in _published_with_ours()
        for column, method in METHOD_OF_COLUMN.items()
        if column in row
    ]
    table = pd.DataFrame(rows)
    pooled = (table.published + table.ours) / 2
    return table.assign(z=(table.ours - table.published) / np.sqrt(pooled * (100 - pooled) * 2 / TRIALS))


def ratios() -> pd.DataFrame:
    """Every published variance ratio beside ours."""
    return pd.DataFrame(
        {key: row[key] for key in ("table", "study", "effect", "analysis")}
        | {"limit": limit, "published": row[column], "ours": cell[f"variance_{column}"].item()}
        for row, cell in _published_with_ours()
        for column, limit in {"ratio": "first", "ratio_upper": "upper"}.items()
        if pd.notna(row.get(column))
    )


def summary(table: pd.DataFrame) -> pd.DataFrame:
    """By method: the number of rates, the largest |z| and the root mean square of z."""
    return table.groupby("method", sort=False).z.agg(
        rates="size", worst=lambda z: z.abs().max(), rms=lambda z: np.sqrt((z**2).mean())
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("action", choices=["make", "compare", "verify"])
    parser.add_argument("studies", nargs="*", metavar="STUDY", help="names of study files; by default all")
    arguments = parser.parse_args()
    if arguments.action == "make":
        make(arguments.studies or STUDIES)
    elif arguments.action == "verify":
        raise SystemExit(not verify(arguments.studies or STUDIES))
    else:
        print(summary(rates()).round(2))
