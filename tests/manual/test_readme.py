"""Every figure in the README is held to its source."""

import re
import runpy
from pathlib import Path

import pandas as pd

PROJECT = Path(__file__).parents[2]
README = (PROJECT / "README.md").read_text()
PROSE = " ".join(README.split())

BENCHMARK_ROWS = {
    "SIGA": "SIGA, independent trials",
    "the randomization test, when 64 trials share their participants": "rt, stopping early, share=64",
    "the randomization test, stopping once each trial's decision is certain": "rt, stopping early",
    "the randomization test, every path": "rt, every path, avx2",
    "the same in the portable build, which Windows gets": "rt, every path, portable",
}


def test_the_example_gives_the_answer_and_the_figure_shown(capsys):
    script = runpy.run_path(str(PROJECT / "data" / "readme_figure.py"))
    points = script["plotted"](script["run_the_example"]())
    (answer,) = re.findall(r"^> (.+)$", README, re.MULTILINE)
    assert answer in capsys.readouterr().out.splitlines()
    assert points.count("[600.0, ") >= 3
    assert points.encode() in script["PICTURE"].read_bytes(), "run python data/readme_figure.py"


def test_the_speeds_are_the_benchmarks():
    benchmark = pd.read_csv(PROJECT / "data" / "benchmark.csv", dtype=str, index_col="work")
    shown = re.findall(r"^\| (.+) \| ([\d.,]+) \| ([\d.,]+) \|$", README, re.MULTILINE)
    measured = [
        (words, benchmark.seconds[row], benchmark.measured[row].removesuffix(" x baseline"))
        for words, row in BENCHMARK_ROWS.items()
    ]
    assert shown == measured
    assert f"an {benchmark.measured['processor']} with {benchmark.measured['kernels'].upper()}." in PROSE


def test_the_agreement_with_the_paper_is_the_archives():
    rates = runpy.run_path(str(PROJECT / "data" / "archive.py"))["rates"]()
    count, bound = re.search(r"publish (\d+) rejection rates. Each is reproduced within ([\d.]+) ", PROSE).groups()
    assert int(count) == len(rates)
    assert float(bound) - 0.1 < rates.z.abs().max() <= float(bound)


def test_the_links_are_to_every_page_of_the_book_and_no_other():
    linked = {PROJECT / path for path in re.findall(r"\]\((.+?)\)", README)}
    assert linked == set((PROJECT / "book").glob("*.md"))


def test_powershell_has_the_same_commands():
    shell = re.findall(r"^python3 (.+)$", README, re.MULTILINE)
    powershell = re.findall(r"^py (.+)$", README, re.MULTILINE)
    assert len(shell) == 2
    assert powershell == [line.replace(" && ", "; ").replace("/bin/", "\\Scripts\\") for line in shell]
