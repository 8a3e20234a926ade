"""The benchmark's check of energies, and its PySCF side."""

import runpy

import numpy as np
import pytest
import yaml
from helpers import ROOT
from pyscf import cc, gto, scf
from pyscf.data.nist import HARTREE2EV


@pytest.mark.parametrize(
    ("correlation", "second_state", "culprits"),
    [
        (-0.50007, 6.0019, []),
        (-0.50008, 6.0, ["correlation"]),
        (-0.5, 5.9979, ["state 2"]),
        (-0.5, np.nan, ["state 2"]),
    ],
)
def test_more_than_2_mev_is_a_disagreement(correlation, second_state, culprits):
    run = runpy.run_path(str(ROOT / "benchmarks/run.py"))
    ours = {"correlation_energy_hartree": correlation, "excitation_energies_ev": [4.0, second_state]}
    theirs = {"correlation_energy_hartree": -0.5, "excitation_energies_ev": [4.0, 6.0]}
    messages = run["disagreements"]("case", run["differences_mev"](ours, theirs))
    assert [message.split(" differs")[0] for message in messages] == [f"case: {name}" for name in culprits]


def test_pyscf_side_finds_the_lowest_states():
    geometry = ROOT / "data/acetone.xyz"
    method = yaml.safe_load((ROOT / "benchmarks/methods/tiny.yaml").read_text())
    result = runpy.run_path(str(ROOT / "benchmarks/pyscf_ccsd.py"))["calculate"](geometry, method, 4000)

    rhf = scf.RHF(gto.M(atom=str(geometry), basis=method["basis"], verbose=0)).run()
    # With six roots, PySCF's own start vectors reach the symmetries that two of them miss.
    energies, _ = cc.CCSD(rhf).set_frozen().run().eomee_ccsd_singlet(6)
    assert result["excitation_energies_ev"] == pytest.approx(energies[:2] * HARTREE2EV, abs=2e-4)


def test_a_stored_row_serves_only_the_case_that_it_was_computed_for(tmp_path):
    rows = runpy.run_path(str(ROOT / "benchmarks/rows.py"))["Rows"]
    case = {"run": "water-1e3", "frame": 0, "triplets": False}
    rows(tmp_path / "table.csv").add(case | {"shift_ev": 0.1}, case | {"frame": 8, "shift_ev": 0.2})
    stored = rows(tmp_path / "table.csv")
    assert case in stored and stored.table.shift_ev.tolist() == [0.1, 0.2]
    for change in ({"run": "stored"}, {"frame": 4}, {"triplets": True}, {"neighbours": 1}):
        assert case | change not in stored
