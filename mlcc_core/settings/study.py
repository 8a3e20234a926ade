"""The one definition of a study. config/README.md describes every key."""

from collections.abc import Mapping
from itertools import product
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationError, model_serializer, model_validator

from mlcc_core.settings.analysis import Analysis
from mlcc_core.settings.comparisons import Comparison, check_comparisons
from mlcc_core.settings.method import Method, load_method
from mlcc_core.settings.presets import ANALYSIS, PRESETS, low_level_keys
from mlcc_core.settings.schema import (
    ANY_CASE,
    ONE_OR_MORE,
    Name,
    Ordinal,
    Real,
    Section,
    as_list,
    read_yaml,
    suggestion,
    validated,
)
from mlcc_core.settings.system import System
from mlcc_core.settings.textfiles import FilePath

TARGETS = ("scaling", "tables", "validation")  # the keys of a config that belong to `reproduce`
AMERICAN = BeforeValidator(lambda word: "polarizable" if word == "polarisable" else word)
LOW_LEVEL_NAME = "{}_low_level"


class Correction(Section):
    """The method `high_level` is computed for one frame in `every`, and `low_level` for all."""

    synonyms = {"cheap": "low_level", "dear": "high_level"}

    low_level: Name
    high_level: Name
    every: Ordinal = 10
    least_frames: Ordinal | None = None  # for which a short trajectory gets a smaller `every`
    bare_every: Ordinal = 1  # of the low level's bare solutes, where the shift is from another trajectory

    @model_serializer
    def _as_stored(self) -> dict[str, Any]:
        """An ensemble's `settings` keep the keys of format 1."""
        later = {"least_frames": self.least_frames} if self.least_frames else {}
        later |= {"bare_every": self.bare_every} if self.bare_every > 1 else {}
        return {"cheap": self.low_level, "dear": self.high_level, "every": self.every} | later

    def step(self, n_frames: int, least_frames: int | None = None) -> int:
        """From one high-level frame to the next. `least_frames` holds where the correction has none."""
        least = self.least_frames or least_frames
        return min(self.every, max(1, n_frames // least)) if least else self.every


def low_level_methods(settings: Mapping[str, Any]) -> dict[str, str]:
    """By high-level method, from `Study.model_dump()` or an ensemble's `settings`."""
    corrections = map(Correction.model_validate, settings["corrections"])
    return {correction.high_level: correction.low_level for correction in corrections}


def low_levels_of_presets(settings: Mapping[str, Any]) -> set[str]:
    """The methods that a preset has added."""
    return {low for high, low in low_level_methods(settings).items() if low == LOW_LEVEL_NAME.format(high)}


class Convergence(Section):
    """The sizes of one region to try, as its `nearest` or its `radius`."""

    method: Name | None = None
    region: Annotated[
        Literal["ccsd", "cc2", "ccs", "hf", "frozen", "polarizable", "charges"], AMERICAN, ANY_CASE
    ]
    sizes: Annotated[list[Annotated[Real, Field(ge=0)]], Field(min_length=2, max_length=50)]
    frames: Ordinal = 3

    def variants(self, method: Method) -> dict[float, Method]:
        """`method` at each size, rising. Raises ValueError if it has no region to vary."""
        region = method.regions.given().get(self.region)
        if region is None or region.atoms is not None:
            raise ValueError(
                f"convergence: give {method.name} a `{self.region}` region with `nearest` or `radius`."
            )
        key = next(key for key in ("nearest", "radius", "up_to") if getattr(region, key) is not None)
        if any(size % 1 if key == "nearest" else not size for size in self.sizes):
            raise ValueError(f"convergence: the `sizes` are values of `{key}`, and one of them cannot be.")
        variants, keys = {}, method.model_dump(exclude_unset=True)
        for size in sorted(set(self.sizes)):
            regions = keys["regions"] | {self.region: keys["regions"][self.region] | {key: size}}
            variants[size] = load_method(keys | {"name": f"{self.region}-{size:g}", "regions": regions})
        return variants


class Study(Section):
    systems: Annotated[list[System], Field(min_length=1), ONE_OR_MORE]
    methods: Annotated[list[Method], Field(min_length=1), ONE_OR_MORE]
    analysis: Analysis = Field(default_factory=Analysis)
    corrections: Annotated[list[Correction], ONE_OR_MORE] = []
    convergence: Convergence | None = None
    keep_tensors: bool = False
    max_failed_share: Annotated[Real, Field(ge=0, le=1)] | None = None  # None: see stages/failures.py
    comparisons: Annotated[list[Comparison], ONE_OR_MORE] = []

    @classmethod
    def with_defaults(cls, data: dict[str, Any]) -> dict[str, Any]:
        try:
            methods = [Method.model_validate(method) for method in as_list(data.get("methods", []))]
            if not any(method.preset for method in methods):
                return data
            systems = [System.model_validate(system) for system in as_list(data.get("systems", []))]
            corrections = [Correction.model_validate(item) for item in as_list(data.get("corrections", []))]
        except ValidationError:  # it is raised again, with its place
            return data
        if isinstance(analysis := data.get("analysis", {}), Mapping):
            given = {str(key).strip().lower() for key in analysis}
            defaults = {key: value for key, value in ANALYSIS.items() if key not in given}
            data = data | {"analysis": {**defaults, **analysis}}
        return data | _with_presets(systems, methods, corrections)

    def method_named(self, name: str) -> Method:
        methods = {method.name: method for method in self.methods}
        if name not in methods:
            raise ValueError(f"no method is called `{name}`. {suggestion(name, methods)}")
        return methods[name]

    def variants(self) -> dict[float, Method]:
        """The methods of `convergence`, by the size of its region."""
        if self.convergence is None:
            return {}
        return self.convergence.variants(self.method_named(self.convergence.method or self.methods[0].name))

    @model_validator(mode="after")
    def _names_differ(self) -> Self:
        for key in ("systems", "methods"):
            names = [entry.name.lower() for entry in getattr(self, key)]
            for name in names:
                if names.count(name) > 1:
                    raise ValueError(f"two {key} are called `{name}`. Give each a `name` of its own.")
        return self

    @model_validator(mode="after")
    def _systems_give_the_process(self) -> Self:
        if any(method.process != "absorption" for method in self.methods):
            raise ValueError("in a study `process` says how the frames were sampled. Move it to the system.")
        return self

    @model_validator(mode="after")
    def _named_methods_fit(self) -> Self:
        self.variants()
        states = {method.name: method.states for method in self.methods}
        self.analysis.check_against([system.name for system in self.systems], states)
        check_comparisons(self.comparisons, [system.name for system in self.systems], any(states.values()))
        for band, method in product(self.analysis.bands, self.methods):
            if method.follow and any(band.applies_to(system.name, method.name) for system in self.systems):
                raise ValueError(
                    f"analysis.bands: {band.label} needs all states, but the method {method.name} follows "
                    "one. Give the band a `method` of its own, or remove `follow`."
                )
        corrected = [correction.high_level for correction in self.corrections]
        for correction in self.corrections:
            low, high = correction.low_level, correction.high_level
            if not (self.method_named(low).states and self.method_named(high).states):
                raise ValueError("corrections: both methods need `states`.")
            if low in corrected or corrected.count(high) > 1:
                raise ValueError(
                    "corrections: a method is `high_level` only once, and then never `low_level`."
                )
        return self


def _with_presets(
    systems: list[System], methods: list[Method], corrections: list[Correction]
) -> dict[str, Any]:
    """Each preset's low-level method, unless the user corrects it otherwise, and the best one's sampling."""
    named = {name for item in corrections for name in (item.low_level, item.high_level)}
    emits = any(system.process == "emission" for system in systems)
    for method in list(methods):
        preset = PRESETS.get(method.preset or "")
        if preset and preset.low_level and method.states and method.name not in named:
            name = LOW_LEVEL_NAME.format(method.name)
            methods.append(Method.model_validate(low_level_keys(preset, name, method.model_dump(), emits)))
            steps = {key: getattr(preset, key) for key in ("every", "least_frames", "bare_every")}
            corrections.append(Correction(low_level=name, high_level=method.name, **steps))
    *_, best = (preset for name, preset in PRESETS.items() if name in {method.preset for method in methods})
    sampled = [system.model_dump(exclude_unset=True) for system in systems]
    for keys, system in zip(sampled, systems, strict=True):
        if system.is_sampled:
            keys["sampling"] = best.sampling | keys.get("sampling", {})
    return {"systems": sampled, "methods": methods, "corrections": corrections}


def load_study(study: FilePath | Mapping[str, Any], source: FilePath = "config") -> Study:
    """The study in a YAML file, or in a mapping that came from `source`."""
    if not isinstance(study, Mapping):
        study, source = read_yaml(study), study
    return validated(Study, study, source)
