"""The keys under a study's `analysis`. config/README.md describes them."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from mlcc_core.settings.schema import (
    ANY_CASE,
    ONE_OR_MORE,
    Atoms,
    Name,
    Ordinal,
    Positive,
    Section,
    suggestion,
)

BROADENINGS_EV = (0.001, 5)  # the spectrum's grid has 20 points to a line's width

N_ATOMS = {"distance": 2, "angle": 3, "dihedral": 4}
HYDROGEN_BONDS = ("hydrogen_bonds_accepted", "hydrogen_bonds_donated")  # descriptors that every system has
UNITS = {"ev": "eV", "nm": "nm"} | dict.fromkeys(("cm-1", "cm^-1", "cm⁻¹", "1/cm"), "cm-1")


def _line_width(width: float) -> float:
    low, high = BROADENINGS_EV
    if not low <= width <= high:
        raise ValueError(
            f"give a line width from {low} to {high} eV, not {width:g}. The unbroadened lines are in "
            "excitations.csv."
        )
    return width


def _rising(window: list[float]) -> list[float]:
    if len(window) != 2 or window[0] >= window[1]:
        raise ValueError("give the lowest and then the highest energy in eV, as in [3.0, 4.5].")
    return window


Window = Annotated[list[Positive], AfterValidator(_rising)]
Numbers = Annotated[list[Ordinal], Field(min_length=1), ONE_OR_MORE]


class BandDefinition(Section):
    """A band of the user's own, beside those that are found by their transition densities."""

    name: Name | None = None
    root: Numbers | None = None
    window_ev: Window | None = None
    merge: Numbers | None = None
    system: Name | None = None
    method: Name | None = None

    @model_validator(mode="after")
    def _one_rule(self) -> Self:
        if sum(rule is not None for rule in (self.root, self.window_ev, self.merge)) != 1:
            raise ValueError("give exactly one of `root`, `window_ev` and `merge`.")
        if self.merge and len(set(self.merge)) < 2:
            raise ValueError("`merge` needs the numbers of two bands or more, as in [1, 2].")
        return self

    @property
    def label(self) -> str:
        return self.name or self.rule

    @property
    def rule(self) -> str:
        if self.window_ev:
            return "{:g} to {:g} eV".format(*self.window_ev)
        numbers = sorted(set(self.root or self.merge or []))
        return f"{'root' if self.root else 'band'}{'s' * (len(numbers) > 1)} {' + '.join(map(str, numbers))}"

    def applies_to(self, system: str, method: str) -> bool:
        return self.system in (None, system) and self.method in (None, method)


class Descriptor(Section):
    """A coordinate of each frame, against which the shifts are drawn."""

    name: Name | None = None
    distance: list[Atoms] | None = None  # the shortest between two sets of atoms
    angle: list[Atoms] | None = None
    dihedral: list[Atoms] | None = None
    system: Name | None = None

    @model_validator(mode="after")
    def _one_coordinate(self) -> Self:
        if sum(getattr(self, kind) is not None for kind in N_ATOMS) != 1:
            raise ValueError("give exactly one of `distance`, `angle` and `dihedral`.")
        if len(self.atoms) != (count := N_ATOMS[self.kind]):
            raise ValueError(f"`{self.kind}` needs a list of {count} atom numbers or selections.")
        if self.name in HYDROGEN_BONDS:
            raise ValueError(f"`{self.name}` is always computed. Choose another `name`.")
        return self

    @property
    def kind(self) -> str:
        return next(kind for kind in N_ATOMS if getattr(self, kind) is not None)

    @property
    def atoms(self) -> list[str]:
        return getattr(self, self.kind)

    @property
    def label(self) -> str:
        return self.name or f"{self.kind} {' – '.join(self.atoms)}"


class Simulation(Section):
    """What the methods paragraph should say of a trajectory, and its files do not."""

    system: Name | None = None
    force_field: Annotated[str, Field(min_length=1)] | None = None
    spacing_ps: Positive | None = None  # between two frames of the file


def _unit(word: Any) -> Any:
    return UNITS.get(word.strip().lower(), word) if isinstance(word, str) else word


Unit = Annotated[Literal["eV", "nm", "cm-1"], BeforeValidator(_unit)]


class Figures(Section):
    """How spectra are drawn: a panel for each of `units`, with `limits` in the first of them."""

    units: Annotated[list[Unit], Field(min_length=1, max_length=3), ONE_OR_MORE] = ["eV", "nm"]
    limits: list[Positive] | None = None
    highest_absorptivity: Positive | None = None
    sticks: bool = False

    synonyms = {"unit": "units"}

    @model_validator(mode="after")
    def _two_limits(self) -> Self:
        if self.limits is None:
            return self
        if len(self.limits) != 2 or self.limits[0] == self.limits[1]:
            raise ValueError("`limits` are the two ends of the axis, as in [3.0, 5.5].")
        return self


class Analysis(Section):
    broadening_ev: Annotated[Positive, AfterValidator(_line_width)] = 0.2
    bands: Annotated[list[BandDefinition], ONE_OR_MORE] = []
    measured_window_ev: Window | None = None
    descriptors: Annotated[list[Descriptor], ONE_OR_MORE] = []
    simulations: Annotated[list[Simulation], ONE_OR_MORE] = []
    figures: Figures = Field(default_factory=Figures)
    cube_files: bool = False
    mixed_roots: Annotated[Literal["whole", "shared"], ANY_CASE] = "whole"

    @model_validator(mode="after")
    def _names_differ(self) -> Self:
        for first, second in combinations(self.bands, 2):
            scopes = ((first.system, second.system), (first.method, second.method))
            if first.label == second.label and all(None in pair or pair[0] == pair[1] for pair in scopes):
                raise ValueError(f"two bands are called `{first.label}`. Give each a `name` of its own.")
        for one, other in combinations(self.descriptors, 2):
            if one.label == other.label and (not (one.system and other.system) or one.system == other.system):
                raise ValueError(f"two descriptors are called `{one.label}`. Give each a `name` of its own.")
        if len({simulation.system for simulation in self.simulations}) < len(self.simulations):
            raise ValueError("two `simulations` describe the same system. Give each a `system` of its own.")
        return self

    def descriptors_of(self, system: str) -> list[Descriptor]:
        return [descriptor for descriptor in self.descriptors if descriptor.system in (None, system)]

    def simulation_of(self, system: str) -> Simulation:
        """The keys of the entry that names `system`, over those of the one that names none."""
        given = {item.system: item.model_dump(exclude_none=True) for item in self.simulations}
        return Simulation(**given.get(None, {}) | given.get(system, {}))

    def check_against(self, systems: Sequence[str], states: Mapping[str, int]) -> None:
        """Raises ValueError for a band that does not fit the study. `states` are those of each method."""
        for key in ("descriptors", "simulations"):
            for name in (item.system for item in getattr(self, key)):
                if name is not None and name not in systems:
                    raise ValueError(
                        f"analysis.{key}: no system is called `{name}`. {suggestion(name, systems)}"
                    )
        for band in self.bands:
            for key, name, names in (("system", band.system, systems), ("method", band.method, states)):
                if name is not None and name not in names:
                    raise ValueError(
                        f"analysis.bands: no {key} is called `{name}`. {suggestion(name, names)}"
                    )
            most = states[band.method] if band.method else max(states.values())
            if band.root and max(band.root) > most:
                raise ValueError(f"analysis.bands: root {max(band.root)} is not computed. Raise `states`.")
