"""What each stage needs to know of a method, and nothing else.

The fields are plain JSON values. The workflow hands a rule only its own options, so a change of
setting repeats only the stages whose options change.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

TRANSITION_TYPES = ("cnto-approx", "cnto", "nto")


@dataclass(frozen=True)
class Model:
    levels: tuple[str, ...]  # of coupled cluster, highest first; Hartree-Fock has none

    @property
    def highest(self) -> str:
        return self.levels[0] if self.levels else "hf"


@dataclass(frozen=True)
class ReferenceOptions:
    algorithm: str = "fast"  # fast | exact
    start: str = "molecules"  # molecules | atoms
    localization: str = "fragment"  # fragment | cholesky
    frozen_core: bool = True
    threshold: float = 1e-6


@dataclass(frozen=True)
class CholeskyOptions:
    threshold: float = 1e-4
    mo_screening: bool | None = None  # None: on when some atoms are not correlated
    partitions: int = 1


@dataclass(frozen=True)
class PartitionOptions:
    """How the correlated orbitals are shared among `levels`, which lists the highest first.

    With one level nothing is split, and the other fields keep their defaults. `sizes` gives each
    level but the lowest its `occupied` and optionally `virtual` count, or a `threshold`. Without
    `sizes`, transition orbitals are added until the energies are within `tolerance_ev`. With both, the
    orbitals are those of the tolerance, and other frames have chosen their number.
    """

    levels: Sequence[str]
    type: str = "cnto-approx"
    states: Sequence[int] = ()  # counted from 1
    sizes: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    tolerance_ev: float | None = None
    pivot_threshold: float = 1e-2
    core_orbitals: Sequence[int] = ()  # counted from 1
    ground_state_threshold: float = 1e-6
    excited_state_threshold: float = 1e-4
    triplets: int = 0  # the lowest ones, which transition orbitals hold beside the singlet `states`
    spin_scaling: str = "none"

    def for_regions(self, regions: Sequence[str]) -> "PartitionOptions":
        """A model of one level becomes multilevel where some atoms are at the CCS level all the same."""
        if "ccs" in regions and len(self.levels) == 1 and "ccs" not in self.levels:
            return PartitionOptions([*self.levels, "ccs"], "fragment")
        return self


@dataclass(frozen=True)
class SolveOptions:
    states: int = 3
    oscillator_strengths: bool = True
    core_orbitals: Sequence[int] = ()  # counted from 1
    ground_state_threshold: float = 1e-6
    excited_state_threshold: float = 1e-4
    solvent_response: bool = True  # of a cluster that responds
    dispersion: bool = True  # with it, where the sites are our own
    truncation_ev: float | None = None  # the tolerance for natural virtual orbitals and auxiliary functions
    triplets: int = 0
    spin_scaling: str = "none"  # none | scs | sos, of the cc2 level
    adc: bool = False  # the cc2 level is ADC(2)
    dipoles: bool = False
    rotatory_strengths: bool = False
    emission: bool = False  # the continuum is in equilibrium with the lowest state

    @property
    def needs_densities(self) -> bool:
        """Of the singlets, for their properties."""
        return self.oscillator_strengths or self.dipoles or self.rotatory_strengths
