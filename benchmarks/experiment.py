"""Adds the shifts that `snakemake experiment` has left in each FOLDER to the manual's table and figure."""

import argparse
from pathlib import Path

import pandas as pd
from run import DATA

from mlcc_core.reproduce.experiment import write
from mlcc_core.reproduce.measured import measured_shifts

TABLE = DATA.parent / "docs" / "experiment" / "shifts.csv"
CASE = ["solute", "from", "to"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="*", metavar="FOLDER")
    files = [folder / "results/experiment/shifts.csv" for folder in parser.parse_args().folders]
    rows = pd.concat(map(pd.read_csv, [TABLE] * TABLE.exists() + files)).drop_duplicates(CASE, keep="last")
    table = pd.DataFrame(measured_shifts())[CASE].merge(rows)
    write(table, TABLE.parent)
    TABLE.with_suffix(".pdf").unlink()
    print(
        table[[*CASE, "shift_ev", "shift_error_ev", "measured_ev", "deviation_ev"]].to_markdown(index=False)
    )


if __name__ == "__main__":
    main()
