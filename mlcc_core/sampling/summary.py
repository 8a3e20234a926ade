"""What a sampled trajectory says of itself, in a JSON file beside it."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from mlcc_core.storage.atomic import replacing
from mlcc_core.storage.store import FORMAT_VERSION, check_format


@dataclass(frozen=True)
class Check:
    name: str
    value: str
    passed: bool | None = None  # None: a fact, or too little to judge by
    advice: str = ""  # where it did not pass


@dataclass(frozen=True)
class Summary:
    label: str
    methods: str  # a paragraph for a paper
    checks: list[Check]
    settings: dict[str, Any]
    facts: dict[str, Any]

    @property
    def warnings(self) -> list[str]:
        return [
            f"Sampling of {self.label}: {check.name.lower()}: {check.value}. {check.advice}"
            for check in self.checks
            if check.passed is False
        ]

    def write(self, path: Path) -> None:
        with replacing(path) as partial:
            partial.write_text(json.dumps({"format_version": FORMAT_VERSION} | asdict(self), indent=1))


def read_summary(trajectory: str | Path | None) -> Summary | None:
    """None for a trajectory that was not sampled here."""
    try:
        path = Path(trajectory or "").with_suffix(".json")
        content = json.loads(path.read_text())
        checks = [Check(**check) for check in content["checks"]]
        summary = Summary(content["label"], content["methods"], checks, content["settings"], content["facts"])
    except (OSError, ValueError, KeyError, TypeError):
        return None
    check_format(path, content.get("format_version", 1))
    return summary
