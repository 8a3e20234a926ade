"""The user's tables that enter only the analysis: weights of frames, and measured spectra."""

import re
from collections.abc import Iterable

from mlcc_core.analysis import Curve
from mlcc_core.errors import InputError
from mlcc_core.result import EV_NM
from mlcc_core.textfiles import fields, number, read_table, read_text

UNITS = {
    "cm⁻¹": r"cm\W{0,3}[-⁻]\W?[1¹]|/\s?cm(?![a-z])|wave\s?number",
    "nm": r"(?<![a-z])nm(?![a-z])|wave\s?length|lambda|λ",
    "eV": r"(?<![a-z])ev(?![a-z])",
}
USUAL_RANGES = {"eV": (0.3, 30), "nm": (100, 3000), "cm⁻¹": (3000, 10**5)}


def read_weights(path: str | None, frames: Iterable[int]) -> dict[int, float]:
    """The weights of those `frames` that have a positive one, the largest being 1."""
    if path is None:
        return dict.fromkeys(frames, 1.0)
    weights: dict[int, float] = {}
    for frame, weight in read_table(path, "frame weight").rows:
        if frame % 1 or frame < 0 or frame in weights:
            raise InputError(f"{path}: {frame:g} is repeated or no frame. Give each line as `frame weight`.")
        if weight < 0:
            raise InputError(
                f"{path}: frame {frame:g} has a negative weight. Give weights, not their logarithms."
            )
        weights[int(frame)] = weight
    frames = list(frames)
    if missing := [frame for frame in frames if frame not in weights]:
        raise InputError(f"{path} has no weight for frame {missing[0]}. Frames are counted from 0.")
    if not (largest := max(weights[frame] for frame in frames)):
        raise InputError(f"{path} gives every chosen frame the weight 0. Choose other frames.")
    return {frame: weights[frame] / largest for frame in frames if weights[frame] / largest > 0}


def read_spectrum(path: str, core: bool) -> Curve:
    """`core` says that the study has core excitations, whose energies in eV look like wavelengths in nm."""
    rows = read_table(path, "position intensity").rows
    positions = [position for position, _ in rows]
    if len(set(positions)) < 2 or min(positions) <= 0:
        raise InputError(f"{path}: the first column must hold several positive energies or wavelengths.")
    if not _ordered(positions) and _ordered([value for _, value in rows]):
        raise InputError(f"{path}: the columns seem swapped. Put the energies or wavelengths first.")
    usual = [
        unit for unit, (low, high) in USUAL_RANGES.items() if low <= min(positions) <= max(positions) <= high
    ]
    unit = _titled_unit(path) or (usual[0] if usual and not (core and usual[0] == "nm") else None)
    if unit is None:
        raise InputError(
            f"{path}: is the first column in nm, eV or cm-1? Say so in a title row, as in `nm, absorbance`."
        )
    energies = [{"eV": x, "nm": EV_NM / x, "cm⁻¹": x * EV_NM / 1e7}[unit] for x in positions]
    points = sorted(zip(energies, (value for _, value in rows), strict=True))
    return [energy for energy, _ in points], [value for _, value in points]


def _ordered(values: list[float]) -> bool:
    return sorted(set(values)) in (values, values[::-1])


def _titled_unit(path: str) -> str | None:
    """The first unit in the last title row, unless that is the cm⁻¹ of a molar absorptivity."""
    title = ""
    for line in read_text(path).split("\n"):
        if len(words := fields(line)) > 1 and None not in map(number, words[:2]):
            break
        title = line.lower() if line.strip() else title
    title = re.split(r"mol|\bm\W{0,3}[-⁻]\W?[1¹]", title)[0]
    found = [(match.start(), unit) for unit, pattern in UNITS.items() if (match := re.search(pattern, title))]
    return min(found)[1] if found else None
