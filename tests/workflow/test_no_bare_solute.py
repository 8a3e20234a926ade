"""`bare_solute: false` spares the bare solute, and loses only what is measured from it."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest
from helpers.studies import (
    CHAIN,
    SYSTEM,
    TINY,
    TRAJECTORY,
    compute,
    frame_text,
    pending,
    snakemake,
    write_inputs,
)

from mlcc_core import InputError
from mlcc_core.settings.study import load_study

OTHER = {"name": "other", "trajectory": "other.xyz", "solute": "1-3"}
STUDY = {
    "methods": [TINY | {"name": "large", "basis": "6-31g"}, TINY],
    "corrections": [{"low_level": "tiny", "high_level": "large", "every": 2}],
    "comparisons": [{"from": "other", "to": "water"}],
}
KEPT = (
    "n_frames", "solution_ev", "solution_error_ev", "total_shift_ev", "total_shift_error_ev",
    "corrected_solution_ev", "corrected_solution_error_ev", "corrected_total_shift_ev",
    "corrected_total_shift_error_ev", "n_low_level_frames", "moment_solution_ev", "moment_total_shift_ev",
)  # fmt: skip
LOST = ("vacuum_ev", "shift_ev", "corrected_shift_ev", "geometric_shift_ev", "moment_shift_ev", "direction")


def systems(bare_solute):
    return [system | {"bare_solute": bare_solute} for system in (SYSTEM, OTHER)]


def tables(results):
    return [pd.read_csv(results / f"{name}.csv") for name in ("shifts", "excitations")]


@pytest.fixture
def folder(tmp_path):
    write_inputs(tmp_path)
    (tmp_path / TRAJECTORY).write_text("".join(map(frame_text, range(5))))
    (tmp_path / "other.xyz").write_text("".join(map(frame_text, range(10, 15))))
    return tmp_path


def test_the_energies_in_solution_are_the_same_and_no_frame_is_computed_twice(folder):
    assert pending(folder, systems=systems(False), **STUDY)["reference"] == 2 * (5 + 3) + 2
    without, roots = tables(compute(folder, systems=systems(False), **STUDY))
    assert Counter(roots.phase) == {"solution": 2 * (5 + 3), "gas": 2}
    assert pending(folder, systems=systems(True), **STUDY) == dict.fromkeys(CHAIN, 2 * (5 + 3))
    whole, _ = tables(compute(folder, systems=systems(True), **STUDY))
    assert not pending(folder, systems=systems(False), **STUDY)

    assert without.loc[0, list(KEPT)].notna().all() and whole.loc[0, list(LOST[:-1])].notna().all()
    pd.testing.assert_frame_equal(without[list(KEPT)], whole[list(KEPT)])
    assert without[list(LOST)].isna().all(axis=None)
    assert not without.caveats.str.contains("bare").any()


def test_a_run_ends_with_the_shift_between_its_systems_and_a_report(folder):
    results = compute(folder, systems=systems(False), **STUDY)
    status, output = snakemake(folder, systems=systems(False), **STUDY)
    assert status == 0, output
    roots = tables(results)[1].query("method == 'tiny' and phase == 'solution'")
    means = roots.groupby("system").energy_ev.mean()
    large, tiny = pd.read_csv(results / "solvent_shifts.csv").itertuples()
    assert tiny.shift_ev == pytest.approx(means.water - means.other)
    assert np.isnan(large.electronic_shift_ev) and large.to_n_low_level_frames == 5
    printed = f"{large.shift_ev:+.3f} ± {large.shift_error_ev:.3f}"
    assert printed in output and "from gas" in output and "from bare" not in output
    assert printed.replace("-", "−") in (results / "report.html").read_text()
    assert "bare" not in (results / "methods.txt").read_text()


def test_a_solute_alone_is_still_known_as_one(folder):
    gas = {"name": "gas", "trajectory": "gas.xyz", "bare_solute": False}
    shifts, _ = tables(compute(folder, systems=[gas], methods=[TINY | {"regions": {}}]))
    assert shifts.shift_ev.item() == 0


def test_a_measured_gas_spectrum_needs_something_to_be_compared_with():
    system = OTHER | {"bare_solute": False, "measured": {"gas": "vapour.csv"}}
    with pytest.raises(InputError, match="`measured.gas` needs a gas phase"):
        load_study({"systems": [system], "methods": [TINY]})
