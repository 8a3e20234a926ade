"""Each functional's dipole moment against CCSD's, alone and in water's charges: the choice for the sampling.

Each row is added to a CSV file, and those found there are not computed again.
"""

import argparse
from pathlib import Path

import numpy as np
from rows import Rows
from run import DATA

from mlcc_core.model.records import Cluster
from mlcc_core.model.result import debye
from mlcc_core.runtime.machine import memory_budget, thread_count
from mlcc_core.sampling.kohn_sham import PointCharges
from mlcc_core.sampling.quantum import Theory
from mlcc_core.settings.method import Method, load_method
from mlcc_core.stages.chain import run_chain
from mlcc_core.stages.snapshot import cut_geometry

SOLUTES = ("acetone", "pna")
THEORIES = ("pbe0", "camb3lyp", "wb97x", "lrc-wpbeh", "ccsd")
FRAME, WATERS = 40, 300


def dipole_debye(theory: str, cluster: Cluster, method: Method) -> float:
    if theory == "ccsd":
        return float(
            debye(run_chain(cluster, method, memory_budget(None), thread_count(None)).ground_dipole_au)
        )
    field = PointCharges(cluster.charge_coordinates_angstrom, cluster.charge_values)
    scf = Theory(cluster.elements, 0, theory, cluster.basis[0]).solve(
        cluster.coordinates_angstrom, 0, field if len(field.values) else None
    )
    return float(np.linalg.norm(scf.core.dip_moment(dm=scf.density, verbose=0)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", type=Path, help="the CSV file")
    parser.add_argument("--theories", nargs="+", default=THEORIES)
    parser.add_argument("--solutes", nargs="+", default=SOLUTES, choices=SOLUTES)
    parser.add_argument("--basis", default="6-31+g*")
    arguments = parser.parse_args()
    rows = Rows(arguments.table)
    for solute in arguments.solutes:
        system = {"trajectory": DATA / f"{solute}_water.xtc", "topology": DATA / f"{solute}_water.pdb"}
        for medium, charges in (("alone", {}), ("water", {"charges": {"nearest": WATERS}})):
            keys = {"model": "ccsd", "basis": arguments.basis, "states": 0, "dipoles": True}
            keys["thresholds"] = {"ground_state": 1e-4, "excited_state": 1e-3}
            method = load_method(keys | {"regions": {"ccsd": {"atoms": "solute"}} | charges})
            for theory in arguments.theories:
                case = {"solute": solute, "medium": medium, "theory": theory, "basis": arguments.basis}
                if case not in rows:
                    dipole = dipole_debye(theory, cut_geometry(system, FRAME, method), method)
                    rows.add(case | {"debye": dipole})
    table = rows.table.pivot_table("debye", ["theory", "basis"], ["solute", "medium"], sort=False)
    print(table.round(2).to_markdown())


if __name__ == "__main__":
    main()
