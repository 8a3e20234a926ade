"""What the report needs of each system's own files: its solute, its solvent, and each frame's descriptors."""

import json
from collections import Counter
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import xarray as xr

from mlcc_core.analysis.statistics import estimate
from mlcc_core.model.errors import InputError
from mlcc_core.model.records import Array
from mlcc_core.model.status import CONVERGED
from mlcc_core.settings.analysis import HYDROGEN_BONDS, Descriptor
from mlcc_core.settings.method import Method
from mlcc_core.settings.study import Study
from mlcc_core.settings.system import Frames, System
from mlcc_core.snapshots import Snapshots
from mlcc_core.snapshots.charges import has_given_charges
from mlcc_core.snapshots.continuum import continuum_of
from mlcc_core.snapshots.cuts import peptide_ends
from mlcc_core.snapshots.descriptors import frame_spacing_ps, hydrogen_bonds, measure
from mlcc_core.snapshots.molecules import Molecules
from mlcc_core.snapshots.polymers import Polymers

UNITS = {"count": "", "distance": "Å", "angle": "°", "dihedral": "°"}
FEWEST_FRAMES_FOR_SLOPE = 4


@dataclass(frozen=True)
class Structure:
    """A system in its first converged frame."""

    elements: list[str]  # of the solute's atoms, like the next three
    numbers: list[int]  # in the user's file, from 1
    names: list[str]
    positions: list[list[float]]  # ångström
    solvent: dict[str, int]  # the other molecules, by formula
    charge_sources: dict[str, str]  # of each formula's partial charges: given, topology or default
    dielectric: list[float] | None  # the permittivity and refractive index of `continuum: auto`
    spacing_ps: float | None  # between two frames of the file, by its time stamps
    is_capped: bool = False  # the solute is part of a molecule
    has_ccs_ends: bool = False  # in a method with `peptide_ends: ccs`


def with_structures(ensemble: xr.Dataset, study: Study) -> xr.Dataset:
    """With the variables `descriptor_value` and `descriptor_kind`, and the attribute `structures`."""
    labels = list(dict.fromkeys([*HYDROGEN_BONDS, *(item.label for item in study.analysis.descriptors)]))
    values = np.full((len(study.systems), len(labels), ensemble.sizes["frame"]), np.nan)
    kinds, structures = np.full(values.shape[:2], "", dtype=object), {}
    converged = (ensemble.status.sel(phase="solution") == CONVERGED).transpose("system", "frame", "method")
    for index, system in enumerate(study.systems):
        descriptors, snapshots = study.analysis.descriptors_of(system.name), None
        places = [0, 1, *(labels.index(item.label) for item in descriptors)]
        kinds[index, places] = ["count", "count", *(item.kind for item in descriptors)]
        for frame in np.flatnonzero(converged.values[index].any(axis=1)):
            method = study.methods[converged.values[index, frame].argmax()]
            number = int(ensemble.frame[frame])
            snapshots = snapshots or Snapshots(system.model_copy(update={"frames": Frames(start=number)}))
            found, solute = solute_in(snapshots, number, method)
            measured = [_measured(found, item) for item in descriptors]
            values[index, places, frame] = [*hydrogen_bonds(found, solute), *measured]
            if system.name not in structures:
                structures[system.name] = asdict(_structure(found, solute, system))
    value = {"long_name": "a coordinate of the frame", "units": "1, angstrom or degree"}
    kind = {"long_name": "count, distance, angle or dihedral; empty if the system has none", "units": "1"}
    return ensemble.assign(
        descriptor=np.array(labels, dtype=object),
        descriptor_value=(("system", "descriptor", "frame"), values, value),
        descriptor_kind=(("system", "descriptor"), kinds, kind),
    ).assign_attrs(structures=json.dumps(structures))


def solute_in(snapshots: Snapshots, frame: int, method: Method) -> tuple[Molecules, Array]:
    """A frame, and the mask of the atoms that `method` computes as the bare solute."""
    bare, found = snapshots.cut(frame, method, "vacuum"), snapshots.molecules(frame)
    atoms = bare.atom_numbers[bare.solute_nuclei] - 1
    return found, np.isin(np.arange(len(found.elements)), atoms)


def _measured(found: Molecules, descriptor: Descriptor) -> float:
    """The first frame was checked before the run. A selection by distance may be empty in a later one."""
    try:
        return measure(found, descriptor)
    except InputError:
        return np.nan


def _structure(found: Molecules, solute: Array, system: System) -> Structure:
    others = sorted(set(found.molecule[found.real & ~found.whole(solute)].tolist()))
    examples = {found.formulas[index]: index for index in others}
    stated = "topology" if found.topology.has_partial_charges else "default"
    continuum, split = continuum_of(found, solute, system)[0], found.split_by(solute)
    return Structure(
        found.elements[solute].tolist(),
        (np.flatnonzero(solute) + 1).tolist(),
        [str(name) for name in found.topology.names[solute]],
        found.positions[solute].round(4).tolist(),
        dict(Counter(found.formulas[index] for index in others).most_common()),
        {
            name: "given" if has_given_charges(found, index, system) else stated
            for name, index in examples.items()
        },
        [continuum.permittivity, continuum.refractive_index] if continuum else None,
        frame_spacing_ps(system.trajectory or ""),
        bool(split.any()),
        bool(split.any() and peptide_ends(Polymers(found, split), solute).any()),
    )


def structures_of(ensemble: xr.Dataset) -> dict[str, Structure]:
    """By system. One without a converged frame has none."""
    stored: dict[str, Any] = json.loads(ensemble.attrs.get("structures", "{}"))
    return {system: Structure(**fields) for system, fields in stored.items()}


def varying_descriptors(part: xr.Dataset) -> list[str]:
    """The user's own, and the counts of hydrogen bonds that are not the same in all frames."""
    if "descriptor_value" not in part:
        return []
    values, kinds = part.descriptor_value, part.descriptor_kind
    varies = values.fillna(-np.inf).max("frame") > values.fillna(np.inf).min("frame")
    return part.descriptor.values[
        (varies | ((kinds != "count") & values.notnull().any("frame"))).values
    ].tolist()


@dataclass(frozen=True)
class Line:
    """A weighted least-squares line. NaN where the frames are too few or all alike."""

    slope: float = np.nan
    error: float = np.nan
    intercept: float = np.nan
    correlation: float = np.nan


def fit_line(x: Array, y: Array, weights: Array) -> Line:
    """The slope's error is that of the frames' mean influence on it, so correlated frames count less."""
    known = np.isfinite(x + y)
    x, y, shares = x[known], y[known], weights[known] / weights[known].sum()
    if len(x) < FEWEST_FRAMES_FOR_SLOPE or np.ptp(x) < 1e-3 or np.ptp(y) < 1e-6:
        return Line()
    dx, dy = x - shares @ x, y - shares @ y
    spread = shares @ dx**2
    slope = shares @ (dx * dy) / spread
    # A frame far from the others draws the line through itself, and its residual says little.
    leverages = shares * (1 + dx**2 / spread)
    error = np.nan
    if leverages.max() < 0.99:
        error = float(estimate(dx * (dy - slope * dx) / (spread * np.sqrt(1 - leverages)), shares).error)
    return Line(slope, error, shares @ (y - slope * x), slope * np.sqrt(spread / (shares @ dy**2)))
