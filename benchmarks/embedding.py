"""The shift in a cluster that is correlated whole, with counterpoise, against that of its embeddings.

Each row is added to a CSV file, and those found there are not computed again.
"""

import argparse
import sys
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from rows import Rows

from mlcc_core import Result
from mlcc_core.analysis.densities import Probe
from mlcc_core.model.records import Cluster
from mlcc_core.runtime.machine import memory_budget, thread_count
from mlcc_core.sampling.recipe import SOLUTE_RESIDUE, TOPOLOGY
from mlcc_core.settings.method import load_method
from mlcc_core.stages.chain import run_chain
from mlcc_core.stages.snapshot import cut_geometry

DATA = Path(__file__).resolve().parents[1] / "data"
SOLVENT_BASIS = "aug-cc-pvdz"
# The solute's basis, and the states that hold its band
CASES = {"acetone": ("aug-cc-pvdz", 1), "pna": ("6-31g", 5)}
RUN_HELP = "a sampled run's N-frames.xtc, in the place of the stored frames"


def system_of(solute: str, run: Path | None) -> dict:
    """The frames of a sampled `run`, or else the solute's stored ones in water."""
    if run is None:
        return {"trajectory": DATA / f"{solute}_water.xtc", "topology": DATA / f"{solute}_water.pdb"}
    return {"trajectory": run, "topology": run.with_name(TOPOLOGY), "solute": f"resname {SOLUTE_RESIDUE}"}


def run_name(run: Path | None) -> str:
    """A run's folder is named by a digest of its settings."""
    return run.resolve().parent.name if run else "stored"


@dataclass(frozen=True)
class Case:
    system: dict
    frame: int
    basis: str  # of the solute
    states: int
    neighbours: int
    work: Path  # for the stores
    further_keys: dict = field(default_factory=dict)

    def run(self, region: str | None, change=None, keep: bool = True) -> Result:
        """With the neighbours in `region`."""
        extent = {"nearest": self.neighbours} | ({"basis": SOLVENT_BASIS} if region == "hf" else {})
        regions = {"cc2": {"atoms": "solute", "basis": self.basis}} | ({region: extent} if region else {})
        keys = {
            "model": "cc2",
            "states": self.states,
            "oscillator_strengths": self.states > 1 and region is None,
            "regions": regions,
        }
        method = load_method(keys | self.further_keys)
        cluster = cut_geometry(self.system, self.frame, method)
        resources = memory_budget(None), thread_count(None)
        return run_chain(
            change(cluster) if change else cluster, method, *resources, work=self.work if keep else None
        )

    @cached_property
    def bare(self) -> Result:
        return self.run(None)

    def band(self, result: Result, name: str = "excitation_energies_ev") -> float:
        """The mean over the states, each as far as it has the bare solute's brightest transition.

        So it does not matter how that transition mixes with others.
        """
        probe, brightest = Probe(self.bare.cluster), np.nan_to_num(self.bare.oscillator_strengths).argmax()
        ours, template = (probe.project(each.cluster, each.character) for each in (result, self.bare))
        weights = ours.cosines(template)[:, brightest] ** 2 * ours.squared_norms()
        return float(np.average(getattr(result, name), weights=weights))

    def whole_shift(self) -> float:
        return self.band(self.run("hf", _correlated)) - self.band(self.run("hf", _as_ghosts))

    def shift(self, result: Result) -> float:
        return self.band(result) - self.band(self.bare)


def _correlated(cluster: Cluster) -> Cluster:
    return replace(cluster, regions=["cc2"] * len(cluster.regions))


def _as_ghosts(cluster: Cluster) -> Cluster:
    everything, ghosts = np.ones_like(cluster.solute), np.flatnonzero(~cluster.solute).tolist()
    one = {"molecule": 0 * cluster.molecule, "molecule_charges": cluster.molecule_charges[:1]}
    return replace(_correlated(cluster), solute=everything, ghosts=ghosts, **one)


def compare(case: Case) -> dict[str, float]:
    embedded = case.run("polarizable")
    row = {"whole": case.whole_shift(), "polarizable": case.shift(embedded)}
    for name in ("linear_response", "state_specific", "dispersion"):
        row[name] = case.band(embedded, f"{name}_ev")
    if set(embedded.cluster.fragments.elements) == {"H", "O"}:
        row["charges"] = case.shift(case.run("charges"))
    return row


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", type=Path, help="the CSV file")
    parser.add_argument("work", type=Path, help="a folder for the stores")
    parser.add_argument("--cases", nargs="+", default=list(CASES), choices=list(CASES))
    parser.add_argument("--frames", type=int, nargs="+", default=[0, 40, 80])
    parser.add_argument("--run", type=Path, help=RUN_HELP)
    parser.add_argument("--neighbours", type=int, default=2)
    arguments = parser.parse_args()
    rows, run, neighbours = Rows(arguments.table), run_name(arguments.run), arguments.neighbours
    for name in arguments.cases:
        basis, states = CASES[name]
        system = system_of(name, arguments.run)
        for frame in arguments.frames:
            case = {"run": run, "solute": name, "frame": frame, "neighbours": neighbours}
            if case not in rows:
                rows.add(case | compare(Case(system, frame, basis, states, neighbours, arguments.work)))
    table = rows.table
    print(table.round(3).to_markdown(index=False))
    return int((table.polarizable - table.whole).abs().max() > 0.04)


if __name__ == "__main__":
    sys.exit(main())
