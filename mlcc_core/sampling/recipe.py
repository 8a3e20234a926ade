"""All that determines a trajectory, and the names of its files. This needs none of the sampling libraries."""

import hashlib
import json
import re
from pathlib import Path
from typing import Any

from mlcc_core.settings.schema import Section
from mlcc_core.settings.system import Dielectric, Sampling

VERSION = 4  # raising it repeats every finished run and its frames; see docs/stores.md
FORCE_FIELD = "2.2.1"
CUTOFF_NM = 0.9
STEP_PS = 0.004  # the longest
BLOCK_FRAMES = 10  # that are saved together
FOLDER = Path("results", "sampling")
TOPOLOGY = "topology.psf"
SOLUTE_RESIDUE = "MOL"


class Recipe(Section):
    smiles: str = ""
    structure: str = ""
    structure_digest: str = ""
    charge: int | None = None
    solvent: dict[str, float] = {}  # mole fractions by name or SMILES; none in the gas phase
    dielectric: Dielectric | None = None  # None in a solvent: that of `liquid_of`
    sampling: Sampling

    @property
    def medium(self) -> str:
        return " + ".join(self.solvent) or "the gas phase"

    @property
    def label(self) -> str:
        return f"{self.smiles or Path(self.structure).name} in {self.medium}"

    @property
    def folder(self) -> Path:
        """Runs that differ only in their length share one."""
        unused = {"frames", "gas_phase", *(() if self.solvent else ("padding", "polarization_ps", "density"))}
        key = self._key(self.solvent, self.sampling.model_dump(exclude=unused))
        name = re.sub(r"\W+", "_", "_".join(self.solvent), flags=re.ASCII)[:40] or "gas"
        return FOLDER / f"{name}-{key}"

    @property
    def minimum_file(self) -> Path:
        """Runs with other seeds and temperatures share the optimised geometry."""
        key = self._key(self.solvent, self.sampling.functional, self.sampling.basis)
        return FOLDER / "minima" / f"{key}.npz"

    @property
    def trajectory(self) -> Path:
        return self.folder / f"{self.sampling.frames}-frames.xtc"

    @property
    def topology(self) -> Path:
        return self.folder / TOPOLOGY

    @property
    def summary(self) -> Path:
        """Written last."""
        return self.trajectory.with_suffix(".json")

    @property
    def log(self) -> Path:
        return self.trajectory.with_suffix(".log")

    @property
    def most_minutes(self) -> int:
        """A batch job's time limit. One that is retried goes on where it was stopped."""
        sampling = self.sampling
        time = (
            2 * sampling.equilibration_ps + sampling.polarization_ps + sampling.frames * sampling.spacing_ps
        )
        return 240 + round(time * (0.1 * (sampling.padding / 12) ** 3 if self.solvent else 0.002))

    def is_done(self) -> bool:
        return all(file.is_file() for file in (self.summary, self.trajectory, self.topology))

    def frames_done(self) -> int:
        return min(
            self.sampling.frames, BLOCK_FRAMES * len(list(self.folder.glob("steps/frames-[0-9]*.npz")))
        )

    def step(self) -> str:
        """What the run is at."""
        if not self.minimum_file.exists():
            return "the solute's geometry"
        return f"{done} of {self.sampling.frames} frames" if (done := self.frames_done()) else "equilibration"

    def _key(self, *more: Any) -> str:
        # A `charge` only confirms that of a SMILES.
        solute = self.smiles or [self.structure_digest, self.charge or 0]
        dielectric = self.dielectric and self.dielectric.model_dump()
        content = json.dumps([VERSION, solute, dielectric, *more], sort_keys=True)
        return hashlib.sha256(content.encode()).hexdigest()[:12]
