"""The one definition of a system. config/README.md describes every key."""

import os
from collections.abc import Mapping
from itertools import count
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from mlcc_core.settings.schema import (
    ANY_CASE,
    ONE_OR_MORE,
    PAIRS,
    Atoms,
    Count,
    Integer,
    Name,
    Ordinal,
    Positive,
    Real,
    Section,
    Word,
    validated,
)
from mlcc_core.settings.solvents import GAS, checked_solvent, dielectric_of
from mlcc_core.settings.textfiles import FilePath, number

FileName = Annotated[
    str, Field(min_length=1), BeforeValidator(lambda v: os.fspath(v) if isinstance(v, os.PathLike) else v)
]
FORCE_FIELD_DENSITY = "force_field"
# Sampling writes what these would say.
TRAJECTORY_KEYS = (
    "trajectory", "topology", "solute", "gas_phase", "weights", "gas_weights", "point_charges", "potential",
    "box", "elements", "molecule_charges",
)  # fmt: skip


class Frames(Section):
    """Frames counted from 0: a Python slice less `skip`, or a list, which is kept as `only`."""

    start: Count = 0
    stop: Count | None = None
    step: Ordinal = 1
    skip: Annotated[list[Count], ONE_OR_MORE] = []
    only: Annotated[list[Count], ONE_OR_MORE] = []

    @model_validator(mode="after")
    def _not_empty(self) -> Self:
        if self.stop is not None and self.stop <= self.start:
            raise ValueError("`stop` is the first frame left out, so it must be larger than `start`.")
        if self.only and (self.start, self.stop, self.step, self.skip) != (0, None, 1, []):
            raise ValueError("give either a list of frames or a slice.")
        if len(set(self.only)) < len(self.only):
            raise ValueError("a frame is listed twice. To make it count more, give `weights`.")
        in_slice = range(self.start, self.stop or max(self.skip, default=0) + 1, self.step)
        if stray := [frame for frame in self.skip if frame not in in_slice]:
            raise ValueError(f"`skip` has frame {stray[0]}, which the slice does not select.")
        if self.stop is not None and self.first >= self.stop:
            raise ValueError("`skip` leaves no frame.")
        return self

    @property
    def first(self) -> int:
        if self.only:
            return min(self.only)
        return next(frame for frame in count(self.start, self.step) if frame not in self.skip)

    def among(self, length: int) -> list[int]:
        """The chosen frames of a trajectory, rising. Raises ValueError if it lacks one that is named."""
        if beyond := [frame for frame in (*self.only, *self.skip) if frame >= length]:
            raise ValueError(f"cannot name frame {beyond[0]}")
        if self.first >= length:
            raise ValueError(f"starting at {self.first} selects none")
        skipped = set(self.skip)
        in_slice = range(length)[self.start : self.stop : self.step]
        return sorted(self.only) or [frame for frame in in_slice if frame not in skipped]


def _listed(value: Any) -> Any:
    if not isinstance(value, list | tuple | range):
        return value
    if not value:
        raise ValueError("the list holds no frame.")
    return {"only": list(value)}


def _density(value: Any) -> float | str | None:
    text = str(value).strip().lower()
    if value is None or text == FORCE_FIELD_DENSITY:
        return value and text
    if not 0.3 <= (density := number(text) or 0) <= 4:
        raise ValueError(f"give a liquid's density in g/cm³, or `{FORCE_FIELD_DENSITY}`, and not `{value}`.")
    return density


class Sampling(Section):
    """The molecular dynamics of a system that has no trajectory. See docs/sampling.md."""

    frames: Ordinal = 200
    spacing_ps: Annotated[Real, Field(ge=0.02, le=1000)] = 1.0
    temperature: Annotated[Real, Field(ge=150, le=600)] = 298.15
    seed: Count = 1
    equilibration_ps: Annotated[Real, Field(ge=0.1)] = 20.0
    polarization_ps: Annotated[Real, Field(ge=0.1)] = 60.0
    padding: Annotated[Real, Field(ge=5, le=50)] = 12.0  # Å: half the gap between the solute and its images
    # None: the measured one where it is known, and else the force field's at 1 atm.
    density: Annotated[float | str | None, BeforeValidator(_density)] = None
    functional: Word = "wb97x"
    basis: Word = "6-31+g*"
    gas_phase: bool = True  # whether a run in a solvent comes with one of the molecule alone


class Dielectric(Section):
    permittivity: Annotated[Real, Field(ge=1)]
    refractive_index: Annotated[Real, Field(ge=1, le=3)]


class Measured(Section):
    solution: FileName | None = None
    gas: FileName | None = None


class System(Section):
    name: Name = "system"
    trajectory: FileName | None = None
    topology: FileName | None = None
    solute: Atoms | None = None
    charge: Integer | None = None  # None: the topology's, or that of single-atom ions in a cell, or 0
    frames: Annotated[Frames, BeforeValidator(_listed)] = Field(default_factory=Frames)
    gas_phase: FileName | None = None
    gas_frames: Annotated[Frames, BeforeValidator(_listed)] = Field(default_factory=Frames)
    weights: FileName | None = None
    gas_weights: FileName | None = None
    measured: Measured = Field(default_factory=Measured)
    point_charges: FileName | None = None
    potential: FileName | None = None
    box: list[Positive] = []
    elements: Annotated[dict[str, str], PAIRS] = {}
    molecule_charges: Annotated[dict[str, Integer], PAIRS] = {}
    partial_charges: dict[str, dict[str, Real] | list[Real]] = {}
    smiles: Annotated[str, Field(min_length=1)] | None = None
    structure: FileName | None = None
    solvent: Annotated[str | dict[str, Positive], AfterValidator(checked_solvent)] | None = None
    dielectric: Dielectric | None = None  # None: that of `solvent`
    sampling: Sampling | None = None
    process: Annotated[Literal["absorption", "emission"], ANY_CASE] = "absorption"
    bare_solute: bool = True  # whether a frame is also computed without its surroundings

    @property
    def is_sampled(self) -> bool:
        return bool(self.smiles or self.structure)

    @property
    def continuum(self) -> Dielectric | None:
        """The solvent as a dielectric. None in the gas phase, and where the solvent is not known."""
        if self.dielectric or self.solvent is None or not (known := dielectric_of(self.solvent)):
            return self.dielectric
        return Dielectric(permittivity=known[0], refractive_index=known[1])

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if sum(map(bool, (self.trajectory, self.smiles, self.structure))) != 1:
            raise ValueError("give exactly one of `trajectory`, `smiles` and `structure`.")
        if self.dielectric and self.solvent in (None, GAS):
            raise ValueError("`dielectric` needs a `solvent`.")
        if not self.is_sampled:
            if self.sampling:
                raise ValueError("`sampling` needs `smiles` or `structure` in the place of `trajectory`.")
            return self
        if self.process == "emission":
            raise ValueError(
                "the sampling is of the ground state. For `process: emission`, give a `trajectory` that "
                "was sampled on the excited state."
            )
        if self.solvent is None:
            raise ValueError("sampling needs a `solvent`: a name, a SMILES, mole fractions or `gas`.")
        if given := [key for key in TRAJECTORY_KEYS if getattr(self, key)]:
            raise ValueError(
                f"`{given[0]}` belongs to a `trajectory`, and this system is sampled. Remove it."
            )
        if self.solvent == GAS and self.gas_frames != Frames():
            raise ValueError("with `solvent: gas`, choose frames with `frames`, not `gas_frames`.")
        if self.sampling and not self.sampling.gas_phase and self.gas_frames != Frames():
            raise ValueError(
                "with `sampling.gas_phase: false` there are no `gas_frames`. Remove one of them."
            )
        if self.solvent == GAS and self.sampling and self.sampling.density:
            raise ValueError("with `solvent: gas` there is no `sampling.density`. Remove it.")
        length = (self.sampling or Sampling()).frames
        for key in ("frames", "gas_frames"):
            try:
                getattr(self, key).among(length)
            except ValueError as error:
                raise ValueError(
                    f"{length} frames are sampled, counted from 0, so `{key}` {error}."
                ) from None
        return self

    @model_validator(mode="after")
    def _keys_fit_together(self) -> Self:
        if len(self.box) not in (0, 3, 6):
            raise ValueError("`box` is three lengths in ångström, then optionally three angles in degrees.")
        if self.gas_weights and not self.gas_phase:
            raise ValueError("`gas_weights` needs a `gas_phase`.")
        has_gas = self.gas_phase or (self.is_sampled and (self.sampling or Sampling()).gas_phase)
        if self.measured.gas and not (has_gas or self.bare_solute):
            raise ValueError("`measured.gas` needs a gas phase to compare with, or `bare_solute: true`.")
        if self.process == "emission" and (self.measured.solution or self.measured.gas):
            raise ValueError("`measured` is compared with absorption only. Remove it from this system.")
        return self


def load_system(system: Mapping[str, Any], source: FilePath = "system") -> System:
    return validated(System, system, source)
