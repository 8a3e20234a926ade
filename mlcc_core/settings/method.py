"""The one definition of a method. config/README.md describes every key.

`model_json_schema()` of a class gives its JSON schema, and `model_dump()` gives plain values that
load again unchanged.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from mlcc_core.model.options import (
    TRANSITION_TYPES,
    CholeskyOptions,
    Model,
    PartitionOptions,
    ReferenceOptions,
    SolveOptions,
)
from mlcc_core.model.records import CORRELATED_REGIONS
from mlcc_core.settings.lacking import refuse_what_is_lacking
from mlcc_core.settings.presets import PRESETS, expanded
from mlcc_core.settings.schema import (
    ANY_CASE,
    NUMERIC,
    ONE_OR_MORE,
    Atoms,
    Count,
    Name,
    Ordinal,
    Positive,
    Real,
    Section,
    Threshold,
    Word,
    read_yaml,
    suggestion,
    validated,
)
from mlcc_core.settings.solvents import SOLVENTS, named_solvent
from mlcc_core.settings.textfiles import FilePath

MAX_STATES = 500
DEFAULT_TOLERANCE_EV = 0.03

Basis = Word | dict[str, Word]
Level = Annotated[Literal["ccs", "cc2", "ccsd"], ANY_CASE]
Ordinals = Annotated[list[Ordinal], ONE_OR_MORE]


class Extent(Section):
    atoms: Atoms | None = None
    nearest: Count | None = None
    radius: Positive | None = None
    up_to: Positive | None = None  # a radius that shrinks to what the frame holds
    by: Annotated[Literal["residue", "side_chain"], ANY_CASE] = "residue"
    reference_frame: Count | None = None

    @model_validator(mode="after")
    def _one_extent(self) -> Self:
        if [self.atoms, self.nearest, self.radius, self.up_to].count(None) != 3:
            raise ValueError("give exactly one of `atoms`, `nearest`, `radius` and `up_to`.")
        return self


class Region(Extent):
    basis: Basis | None = None


class Regions(Section):
    ccsd: Region | None = None
    cc2: Region | None = None
    ccs: Region | None = None
    hf: Region | None = None
    frozen: Region | None = None
    polarizable: Extent | None = None
    charges: Extent | None = None

    synonyms = {"polarisable": "polarizable", "adc2": "cc2"}

    def given(self) -> dict[str, Extent]:
        """The regions that the method has, innermost first."""
        return {name: region for name, region in self if region is not None}


class Continuum(Section):
    permittivity: Annotated[Real, Field(ge=1)]
    refractive_index: Annotated[Real, Field(ge=1)]

    @model_validator(mode="after")
    def _electrons_are_part_of_the_response(self) -> Self:
        # An alkane's index at 589 nm can give a little more than its static permittivity.
        if self.refractive_index**2 > 1.1 * self.permittivity:
            raise ValueError(
                "the square of `refractive_index` cannot exceed `permittivity`. Are they swapped?"
            )
        return self


def _continuum(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    if value.strip().lower() == "auto":
        return "auto"
    if not (solvent := named_solvent(value)):
        advice = suggestion(value.lower(), [solvent.name for solvent in SOLVENTS])
        raise ValueError(
            f"unknown solvent `{value}`. {advice} Or give `permittivity` and `refractive_index`."
        )
    return {"permittivity": solvent.permittivity, "refractive_index": solvent.refractive_index}


def _band(value: Any) -> str | int | None:
    text = str(value).strip().lower()
    if value is None or text == "brightest":
        return value and text
    if not (text.isascii() and text.isdigit() and int(text)):
        raise ValueError(f"give `brightest` or the number of a band, counted from 1, and not `{value}`.")
    return int(text)


class ActiveSize(Section):
    occupied: Ordinal | None = None
    virtual: Ordinal | None = None
    threshold: Threshold | None = None

    @model_validator(mode="after")
    def _counts_or_threshold(self) -> Self:
        if (self.occupied is None) == (self.threshold is None) or (self.virtual and self.threshold):
            raise ValueError("give `occupied`, or `occupied` and `virtual`, or `threshold` alone.")
        return self


class Orbitals(Section):
    type: Annotated[
        Literal["cnto-approx", "cnto", "nto", "fragment", "cholesky", "cholesky-pao"], ANY_CASE
    ] = "cnto-approx"
    states: Ordinals = []
    ccsd: ActiveSize | None = None
    cc2: ActiveSize | None = None
    tolerance_ev: Annotated[Positive, Field(ge=0.003, le=1)] | None = None
    pivot_threshold: Threshold = 1e-2

    def sizes(self) -> dict[str, dict[str, float]]:
        given = {"ccsd": self.ccsd, "cc2": self.cc2}
        return {level: size.model_dump(exclude_none=True) for level, size in given.items() if size}

    @model_validator(mode="after")
    def _keys_fit_the_type(self) -> Self:
        if self.type not in TRANSITION_TYPES and (self.states or self.sizes()):
            raise ValueError(
                f"type {self.type} splits the orbitals by `regions`, so it takes no states or counts. "
                "Remove them, or use type cnto-approx."
            )
        if self.tolerance_ev and (self.sizes() or not self.type.startswith("cnto")):
            raise ValueError("`tolerance_ev` chooses the counts of a CNTO type. Remove it, or the counts.")
        if not self.type.startswith("cholesky") and self.pivot_threshold != PartitionOptions.pivot_threshold:
            raise ValueError(f"type {self.type} has no pivots. Remove pivot_threshold.")
        if len(set(self.states)) < len(self.states) or max(self.states, default=0) > MAX_STATES:
            raise ValueError(f"`states` lists different states between 1 and {MAX_STATES}.")
        if self.ccsd and self.cc2:
            for key in ("occupied", "virtual"):
                inner, outer = getattr(self.ccsd, key), getattr(self.cc2, key)
                if inner and outer and outer < inner:
                    raise ValueError(f"cc2.{key} includes the ccsd orbitals, so it must be at least {inner}.")
            if self.ccsd.threshold and self.cc2.threshold and self.cc2.threshold > self.ccsd.threshold:
                raise ValueError("cc2 includes the ccsd orbitals, so its threshold must be the smaller one.")
        return self


class ReferenceSettings(Section):
    algorithm: Annotated[Literal["fast", "exact"], ANY_CASE] = "fast"
    start: Annotated[Literal["molecules", "atoms"], ANY_CASE] = "molecules"
    localization: Annotated[Literal["fragment", "cholesky"], ANY_CASE] = "fragment"


class Integrals(Section):
    mo_screening: bool | None = None
    partitions: Annotated[int, Field(ge=1, le=1000), NUMERIC] = 1


class TruncationSettings(Section):
    tolerance_ev: Annotated[Positive, Field(ge=0.003, le=0.1)] = 0.02


class Thresholds(Section):
    scf: Threshold = 1e-6
    cholesky: Threshold = 1e-4
    ground_state: Threshold = 1e-6
    excited_state: Threshold = 1e-4


class ClusterOptions(Section):
    """All that cutting a cluster needs to know of a method."""

    regions: Regions
    basis: Basis | None = None
    cartesian: bool = False
    ecp: dict[str, Word] = {}
    core_atoms: Atoms | None = None
    whole_frozen_molecules: bool = False
    peptide_ends: str = "same"
    continuum: Continuum | Literal["auto"] | None = None
    quantum_response: bool | None = (
        None  # of `hf` and `frozen` molecules; by default, if anything else responds
    )


@dataclass(frozen=True)
class ResolvedMethod:
    """What a method means: its model, and the options of each stage. Nothing below the stages sees more."""

    model: Model
    cluster: ClusterOptions
    reference: ReferenceOptions
    cholesky: CholeskyOptions
    partition: PartitionOptions
    solve: SolveOptions
    follow: str = ""  # `brightest`, or the number of a band


class Method(Section):
    """The keys as the user gives them, and their checks."""

    name: Name = "method"
    model: Annotated[Literal["hf", "ccs", "cc2", "ccsd", "mlcc2", "mlccsd", "adc2"], ANY_CASE]
    levels: list[Level] | None = None
    states: Annotated[int, Field(ge=0, le=MAX_STATES), NUMERIC] = 3
    basis: Basis | None = None
    cartesian: bool = False
    frozen_core: bool = True
    oscillator_strengths: bool = True
    ecp: dict[str, Word] = {}
    core_orbitals: Ordinals = []
    core_atoms: Atoms | None = None
    regions: Regions = Field(default_factory=Regions)
    orbitals: Orbitals = Field(default_factory=Orbitals)
    reference: ReferenceSettings = Field(default_factory=ReferenceSettings)
    integrals: Integrals = Field(default_factory=Integrals)
    thresholds: Thresholds = Field(default_factory=Thresholds)
    continuum: Annotated[Continuum | Literal["auto"] | None, BeforeValidator(_continuum)] = None
    solvent_response: bool | None = None
    dispersion: bool = True
    truncation: TruncationSettings | None = None
    follow: Annotated[str | int | None, BeforeValidator(_band)] = None
    triplets: Annotated[int, Field(ge=0, le=MAX_STATES), NUMERIC] = 0
    spin_scaling: Annotated[Literal["none", "scs", "sos"], ANY_CASE] = "none"
    # Its keys are written out, so a dump does not depend on what the preset means in a later version.
    preset: Annotated[Literal["quick", "standard", "accurate"] | None, ANY_CASE, Field(exclude=True)] = None
    peptide_ends: Annotated[Literal["same", "ccs"], ANY_CASE] = "same"
    dipoles: bool = False
    rotatory_strengths: bool = False
    process: Annotated[Literal["absorption", "emission"], ANY_CASE] = "absorption"  # a study's systems set it

    @model_validator(mode="before")
    @classmethod
    def _nothing_lacking(cls, data: Any) -> Any:
        if isinstance(data, Mapping):
            refuse_what_is_lacking(data)
        return data

    @classmethod
    def with_defaults(cls, data: dict[str, Any]) -> dict[str, Any]:
        if "preset" in data:
            preset = str(data["preset"]).strip().lower()
            if preset not in PRESETS:
                raise ValueError(f"unknown preset `{data['preset']}`. {suggestion(preset, PRESETS)}")
            return {"name": preset} | expanded(PRESETS[preset], data)
        model = str(data.get("model", "method")).strip().lower()
        name = {"name": model} if model.isalnum() else {}
        return name | ({"states": 0} if model == "hf" else {}) | data

    @property
    def _model(self) -> Model:
        if self.model == "mlccsd":
            return Model(
                tuple(level for level in CORRELATED_REGIONS if level in (self.levels or ["ccs", "ccsd"]))
            )
        return Model({"hf": (), "mlcc2": ("cc2", "ccs"), "adc2": ("cc2",)}.get(self.model, (self.model,)))

    @cached_property
    def resolved(self) -> ResolvedMethod:
        model, thresholds = self._model, self.thresholds
        cluster = ClusterOptions(
            regions=self.regions if self.regions.given() else Regions(**{model.highest: Region(atoms="all")}),
            basis=self.basis,
            cartesian=self.cartesian,
            ecp=self.ecp,
            core_atoms=self.core_atoms,
            whole_frozen_molecules=self.regions.frozen is not None and self.reference.start == "molecules",
            peptide_ends=self.peptide_ends,
            continuum=self.continuum,
            quantum_response=self.solvent_response if self.states or self.triplets else False,
        )
        solve = SolveOptions(
            states=self.states,
            oscillator_strengths=self.oscillator_strengths,
            core_orbitals=self.core_orbitals,
            ground_state_threshold=thresholds.ground_state,
            excited_state_threshold=thresholds.excited_state,
            solvent_response=self.solvent_response is not False,
            dispersion=self.dispersion,
            truncation_ev=self.truncation.tolerance_ev if self.truncation else None,
            triplets=self.triplets,
            spin_scaling=self.spin_scaling,
            adc=self.model == "adc2",
            dipoles=self.dipoles,
            rotatory_strengths=self.rotatory_strengths,
            emission=self.process == "emission",
        )
        return ResolvedMethod(
            model,
            cluster,
            ReferenceOptions(
                **self.reference.model_dump(), frozen_core=self.frozen_core, threshold=thresholds.scf
            ),
            CholeskyOptions(threshold=thresholds.cholesky, **self.integrals.model_dump()),
            self._partition_options(list(model.levels)),
            solve,
            str(self.follow or ""),
        )

    def _partition_options(self, levels: list[str]) -> PartitionOptions:
        orbitals = self.orbitals
        if len(levels) < 2:
            return PartitionOptions(levels)
        if orbitals.type not in TRANSITION_TYPES:
            return PartitionOptions(levels, orbitals.type, pivot_threshold=orbitals.pivot_threshold)
        return PartitionOptions(
            levels,
            orbitals.type,
            states=sorted(orbitals.states or range(1, self.states + 1)),
            sizes=orbitals.sizes(),
            tolerance_ev=None if orbitals.sizes() else orbitals.tolerance_ev or DEFAULT_TOLERANCE_EV,
            core_orbitals=self.core_orbitals,
            ground_state_threshold=self.thresholds.ground_state,
            excited_state_threshold=self.thresholds.excited_state,
            triplets=self.triplets,
            spin_scaling=self.spin_scaling,
        )

    @model_validator(mode="after")
    def _spin_fits_the_model(self) -> Self:
        if self.spin_scaling != "none" and self.model not in ("cc2", "mlcc2", "adc2"):
            raise ValueError(f"`spin_scaling` belongs to cc2, mlcc2 and adc2, not {self.model}. Remove it.")
        if self.triplets and self.model == "hf":
            raise ValueError("model hf has no excited states. Remove `triplets`, or use model ccs.")
        if self.triplets and self.follow:
            raise ValueError("`follow` computes one singlet band and no `triplets`. Remove one of the two.")
        return self

    @model_validator(mode="after")
    def _properties_have_states(self) -> Self:
        if self.rotatory_strengths and not self.states:
            raise ValueError("`rotatory_strengths` belong to excited singlets. Raise `states`, or remove it.")
        if self.dipoles and self.model == "hf":
            raise ValueError("`dipoles` needs model ccs or higher. With `states: 0`, ccs is Hartree-Fock.")
        if self.process == "emission" and not (self.states or self.triplets):
            raise ValueError("`process: emission` needs a state that emits. Raise `states`.")
        if self.process == "emission" and (self.core_orbitals or self.core_atoms):
            raise ValueError("`process: emission` is fluorescence. X-ray emission is not available.")
        if self.process == "emission" and self.continuum and self.solvent_response is False:
            raise ValueError(
                "`process: emission` puts the continuum in equilibrium with the excited state, which needs "
                "its response. Remove `solvent_response: false`, or the `continuum`."
            )
        return self

    def for_process(self, process: str) -> "Method":
        """This method as a system with that `process` uses it."""
        if process == self.process:
            return self
        keys = self.model_dump(exclude_unset=True) | {"process": process}
        return validated(Method, keys, f"method {self.name}")

    @model_validator(mode="after")
    def _levels_fit_the_model(self) -> Self:
        if self.model == "hf" and (self.states or self.core_orbitals or self.core_atoms):
            raise ValueError("model hf has no excited states. Set `states: 0`, or use model ccs.")
        if self.levels is None:
            return self
        if self.model != "mlccsd" and sorted(self.levels) != sorted(self._model.levels):
            raise ValueError(f"`levels` belongs to model mlccsd, not {self.model}. Remove it.")
        if self.model == "mlccsd" and (
            "ccsd" not in self.levels or not 1 < len(set(self.levels)) == len(self.levels)
        ):
            raise ValueError("`levels` must be [ccs, ccsd], [cc2, ccsd] or [ccs, cc2, ccsd].")
        return self

    @model_validator(mode="after")
    def _savings_have_states(self) -> Self:
        for key in ("truncation", "follow"):
            if getattr(self, key) and not (self.states or self.triplets):
                raise ValueError(f"`{key}` belongs to excited states, and there are none. Remove it.")
        if self.follow == "brightest" and not self.oscillator_strengths:
            raise ValueError("`follow: brightest` needs `oscillator_strengths`. Or give the band's number.")
        if isinstance(self.follow, int) and self.follow > self.states:
            raise ValueError(
                f"the pilot frames cannot find band {self.follow} among {self.states} states. Raise `states`."
            )
        return self

    @model_validator(mode="after")
    def _core_is_available(self) -> Self:
        if self.core_orbitals and self.core_atoms:
            raise ValueError("`core_orbitals` and `core_atoms` both choose the core to excite. Keep one.")
        if self.core_orbitals and self.frozen_core:
            raise ValueError(
                "`core_orbitals` cannot be excited while the core is frozen. Set `frozen_core: false`, "
                "or name the atoms with `core_atoms`, which leaves the other cores frozen."
            )
        if len(set(self.core_orbitals)) < len(self.core_orbitals):
            raise ValueError("`core_orbitals` lists an orbital twice.")
        return self

    @model_validator(mode="after")
    def _orbitals_fit_the_levels(self) -> Self:
        levels, orbitals = list(self._model.levels), self.orbitals
        if len(levels) < 2:
            if orbitals != Orbitals():
                raise ValueError(
                    f"model {self.model} does not split its orbitals. Remove `orbitals`, "
                    "or use mlcc2 or mlccsd."
                )
            return self
        by_counts = orbitals.type == "nto" or orbitals.sizes()
        for level in levels[:-1]:
            if by_counts and level not in orbitals.sizes():
                raise ValueError(
                    f"orbitals of type {orbitals.type} need the size of the {level} space. Add for example "
                    f"`orbitals: {{{level}: {{occupied: 12}}}}`, or split by regions with "
                    "`orbitals: {type: fragment}`."
                )
            if orbitals.type not in TRANSITION_TYPES and level not in self.regions.given():
                raise ValueError(
                    f"orbitals of type {orbitals.type} are split by regions, and there is no {level} region. "
                    f"Add, say, `regions: {{{level}: {{atoms: solute}}, {levels[-1]}: {{nearest: 2}}}}`."
                )
        for level in orbitals.sizes().keys() - levels[:-1]:
            reason = "takes all orbitals that are left" if level in levels else "is not among the levels"
            raise ValueError(f"orbitals.{level}: in this {self.model} model {level} {reason}. Remove it.")
        if orbitals.type in TRANSITION_TYPES and not (self.states or orbitals.states or self.triplets):
            raise ValueError(
                f"orbitals of type {orbitals.type} are built from excited states. With `states: 0`, "
                "name them in `orbitals.states`."
            )
        return self

    @model_validator(mode="after")
    def _regions_fit_the_levels(self) -> Self:
        levels, given = list(self._model.levels), self.regions.given()
        allowed = levels
        if len(levels) > 1 and self.orbitals.type in TRANSITION_TYPES:
            allowed = list(CORRELATED_REGIONS[CORRELATED_REGIONS.index(levels[0]) :])
        for name in given:
            if name in CORRELATED_REGIONS and name not in allowed:
                raise ValueError(
                    f"regions.{name}: this {self.model} model has no {name} level. Name the region "
                    f"{' or '.join(levels or ['hf'])}, or choose a model and `levels` with {name}."
                )
        if given and not given.keys() & (allowed or ["hf"]):
            raise ValueError(
                f"`regions` leaves model {self.model} no atoms to work on. "
                f"Add for example `{[*levels, 'hf'][0]}: {{atoms: solute}}`."
            )
        return self


def load_method(method: FilePath | Mapping[str, Any] | Method) -> Method:
    """The method in a YAML file or in a mapping."""
    if isinstance(method, Mapping | Method):
        return validated(Method, method, "method")
    return validated(Method, read_yaml(method), method)
