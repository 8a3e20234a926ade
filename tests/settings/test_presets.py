"""Presets: what they expand to, and that they fit any frame."""

import pandas as pd
import pytest
from helpers import ROOT
from helpers.studies import TRAJECTORY, compute, frame_text, pending, write_inputs

from mlcc_core import calculate
from mlcc_core.model.errors import InputError
from mlcc_core.settings.method import load_method
from mlcc_core.settings.presets import PRESETS
from mlcc_core.settings.solvents import SOLVENTS, named_solvent
from mlcc_core.settings.study import load_study
from mlcc_core.snapshots.continuum import _signature_of_smiles
from mlcc_core.stages.snapshot import cut_geometry

SYSTEMS = [{"trajectory": "run.xtc"}]
FORMALDEHYDE = "C 0 0 0\nO 0 0 1.21\nH 0 0.94 -0.58\nH 0 -0.94 -0.58\n"


@pytest.mark.parametrize("preset", PRESETS)
def test_a_dump_holds_the_resolved_settings_and_not_the_preset(preset):
    study = load_study({"systems": SYSTEMS, "methods": {"preset": preset, "truncation": False}})
    dump = study.model_dump()
    assert dump["methods"][0]["model"] == "cc2" and "preset" not in dump["methods"][0]
    assert dump["methods"][0]["truncation"] is None
    assert load_study(dump).model_dump() == dump


def test_other_keys_override_a_preset():
    keys = {
        "Preset": "Standard",
        "model": "ccsd",
        "regions": {"HF": {"nearest": 2}},
        "thresholds": {"scf": 1e-7},
    }
    method = load_method(keys)
    assert list(method.regions.given()) == ["ccsd", "hf", "polarizable"]
    assert (method.thresholds.scf, method.thresholds.excited_state) == (1e-7, 1e-3)
    bare = load_method({"preset": "quick", "continuum": "none", "regions": {"polarisable": "off"}})
    assert bare.continuum is None and list(bare.regions.given()) == ["cc2"]
    with pytest.raises(InputError, match="unknown preset `standrad`. Did you mean `standard`"):
        load_method({"preset": "standrad"})
    with pytest.raises(InputError, match=r"methods\[0\].states: "):
        load_study({"systems": SYSTEMS, "methods": [{"preset": "standard", "states": -1}]})


def test_the_standard_preset_brings_its_low_level_method_unless_the_user_has_one():
    study = load_study({"systems": SYSTEMS, "methods": [{"preset": "standard", "states": 2}]})
    high, low = study.methods
    assert low.states == high.states and low.regions.polarizable == high.regions.polarizable
    (correction,) = study.corrections
    assert (correction.low_level, correction.high_level) == (low.name, "standard")
    assert [correction.step(frames) for frames in (1, 20, 100, 1000)] == [1, 2, 8, 8]

    own = {"methods": [{"preset": "standard"}, {"model": "ccs"}]}
    own["corrections"] = {"low_level": "ccs", "high_level": "standard"}
    assert len(load_study({"systems": SYSTEMS} | own).methods) == 2


def test_the_low_level_solvent_responds_only_where_a_system_emits():
    for process, responds in (("absorption", False), ("emission", True)):
        study = load_study(
            {"systems": [SYSTEMS[0] | {"process": process}], "methods": {"preset": "standard"}}
        )
        assert study.methods[1].for_process(process).resolved.solve.solvent_response == responds


def test_a_preset_shares_mixed_roots_unless_the_user_says_otherwise():
    keys = {"systems": SYSTEMS, "methods": {"preset": "quick"}}
    assert load_study(keys | {"analysis": {"cube_files": True}}).analysis.mixed_roots == "shared"
    assert load_study(keys | {"analysis": {"Mixed_Roots": "whole"}}).analysis.mixed_roots == "whole"
    assert load_study(keys | {"methods": {"model": "cc2"}}).analysis.mixed_roots == "whole"


def test_the_low_level_method_takes_one_job_for_the_numbers_of_all_stages(tmp_path):
    write_inputs(tmp_path)
    (tmp_path / TRAJECTORY).write_text("".join(map(frame_text, range(3))))
    regions = {"polarizable": "none", "charges": {"nearest": 2}}
    preset = {"preset": "standard", "basis": "6-31g", "states": 1, "regions": regions, "continuum": "none"}
    assert pending(tmp_path, methods=[preset])["whole"] == 2 * 3 + 1
    roots = pd.read_csv(compute(tmp_path, methods=[preset]) / "excitations.csv")
    low = load_study({"systems": SYSTEMS, "methods": preset}).methods[1]
    staged = calculate(tmp_path / TRAJECTORY, low, frame=2, solute="1-3")
    whole = roots.set_index(["method", "phase", "frame"]).energy_ev[low.name, "solution", 2]
    assert whole == pytest.approx(staged.excitation_energies_ev[0], abs=1e-5)
    assert not pending(tmp_path, methods=[preset])


def test_every_solvent_has_a_signature_of_its_own():
    assert len({_signature_of_smiles(solvent.smiles) for solvent in SOLVENTS}) == len(SOLVENTS)


@pytest.mark.parametrize("liquid", sorted((ROOT / "data/liquids").glob("*.xyz")), ids=lambda path: path.stem)
def test_the_continuum_is_that_of_the_frame_s_molecules(liquid):
    size = {"water": 3, "methanol": 6, "acetonitrile": 6, "dimethyl_sulfoxide": 10, "toluene": 15}.get(
        liquid.stem, 18
    )
    cluster = cut_geometry({"trajectory": liquid, "solute": f"1-{size}"}, 0, load_method({"preset": "quick"}))
    solvent = named_solvent(liquid.stem)
    assert cluster.continuum == pytest.approx([solvent.permittivity, solvent.refractive_index**2])
    assert cluster.n_polarizable_sites > 200 and not cluster.warnings


def test_a_lone_molecule_gets_no_continuum_and_an_unknown_solvent_a_warning(tmp_path):
    method = load_method({"preset": "quick"})
    (tmp_path / "lone.xyz").write_text(f"4\n\n{FORMALDEHYDE}")
    lone = cut_geometry({"trajectory": tmp_path / "lone.xyz"}, 0, method)
    assert not lone.responds and not lone.warnings
    (tmp_path / "pair.xyz").write_text(f"6\n\n{FORMALDEHYDE}H 0 0 3.1\nF 0 0 4.03\n")
    pair = cut_geometry({"trajectory": tmp_path / "pair.xyz", "solute": "1-4"}, 0, method)
    assert pair.continuum is None and any("permittivity of the solvent" in text for text in pair.warnings)
