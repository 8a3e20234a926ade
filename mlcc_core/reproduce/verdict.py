"""Fails if the validation did. A job of its own, since Snakemake would delete the page of one that failed."""

import csv
import sys
from pathlib import Path


def run(folder: Path) -> None:
    with (folder / "comparisons.csv").open(encoding="utf-8") as file:
        agreements = [row["agrees"] == "True" for row in csv.DictReader(file)]
    summary = f"{sum(agreements)} of {len(agreements)} values agree. See {folder / 'index.html'}."
    if not all(agreements):
        sys.exit(f"Only {summary}")
    print(summary)
