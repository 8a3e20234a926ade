"""The comparison with measured shifts."""

import pandas as pd
import pytest

from mlcc_core.model.errors import InputError
from mlcc_core.reproduce import experiment
from mlcc_core.reproduce.measured import experiment_study
from mlcc_core.settings.study import load_study


def test_every_solute_gets_the_same_settings():
    study = load_study(experiment_study())
    assert len(study.comparisons) == 10
    assert len({system.sampling for system in study.systems}) == 1
    has_bare = {system.name: system.bare_solute for system in study.systems}
    assert all(has_bare[item.pair[1]] == item.pair[0].endswith("_gas") for item in study.comparisons)
    assert [method.name for method in study.methods] == ["standard", "standard_low_level"]
    assert len(experiment_study("acetone, coumarin-151")["systems"]) == 4
    with pytest.raises(InputError, match="Did you mean `acetone`"):
        experiment_study("aceton")
    assert len(experiment_study(solvents="water")["comparisons"]) == 3
    with pytest.raises(InputError, match="no measured shift into `ethanol`"):
        experiment_study("acetone", "ethanol")


def test_a_band_is_chosen_by_its_rule_and_not_by_its_agreement(tmp_path):
    columns = ["from", "to", "oscillator_strength", "from_ev", "shift_ev"]
    rows = [
        ("p-nitroaniline_gas", "p-nitroaniline_water", 0.0, 3.9, -1.03),
        ("p-nitroaniline_gas", "p-nitroaniline_water", 0.4, 4.4, -0.80),
        ("acetone_gas", "acetone_water", 0.0, 4.4, 0.10),
        ("acetone_gas", "acetone_water", 0.1, 6.4, 0.22),
    ]
    table = pd.DataFrame(rows, columns=columns).assign(
        method="m", description="", to_ev=0, shift_error_ev=0.02
    )
    table.to_csv(tmp_path / "solvent_shifts.csv", index=False)
    experiment.run(tmp_path / "solvent_shifts.csv", tmp_path / "experiment")
    assert pd.read_csv(tmp_path / "experiment/shifts.csv").deviation_ev.tolist() == [0.23, -0.12]
    assert (tmp_path / "experiment/shifts.png").exists()
