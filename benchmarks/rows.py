"""A benchmark's table, which lets it go on where it was stopped."""

from pathlib import Path
from typing import Any

import pandas as pd


class Rows:
    def __init__(self, file: Path) -> None:
        self._file = file
        self._rows = pd.read_csv(file).to_dict("records") if file.exists() else []

    def __contains__(self, case: dict[str, Any]) -> bool:
        """A case holds all that its results depend on."""
        return any(case.items() <= row.items() for row in self._rows)

    def add(self, *rows: dict[str, Any]) -> None:
        self._rows += rows
        self.table.round(5).to_csv(self._file, index=False)

    @property
    def table(self) -> pd.DataFrame:
        return pd.DataFrame(self._rows)
