"""The names of stores: digests of all that determines their numbers."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import Any

from mlcc_core.settings import Method
from mlcc_core.stages import NUMERICS_VERSION

KEY_LENGTH = 12


def store_key(stage: str, input_keys: Iterable[str], settings: Mapping[str, Any]) -> str:
    content = [NUMERICS_VERSION, stage, list(input_keys), settings]
    return hashlib.sha256(json.dumps(content, sort_keys=True, default=asdict).encode()).hexdigest()[
        :KEY_LENGTH
    ]


def stage_settings(method: Method, levels: list[str]) -> dict[str, dict[str, Any]]:
    """The stages after the snapshot, in order, with the settings that each uses."""
    stages: dict[str, dict[str, Any]] = {"reference": {"options": method.reference_options()}}
    if not method.correlated_levels:
        return stages | {"hartree_fock": {}}
    return stages | {
        "cholesky": {"options": method.cholesky_options()},
        "partition": {"options": method.partition_options(), "levels": levels},
        "solve": {"options": method.solve_options(), "levels": levels},
    }
