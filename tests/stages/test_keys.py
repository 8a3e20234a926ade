"""What names a store, and so what a change to a study or to the package has computed again."""

import dataclasses
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT
from helpers.studies import CHAIN, SYSTEM, TINY, compute, frame_text, pending, planned, run_job, write_inputs

from mlcc_core.model import options
from mlcc_core.model.options import SolveOptions
from mlcc_core.model.records import Cluster
from mlcc_core.model.status import UNFINISHED
from mlcc_core.reproduce.cases import Case
from mlcc_core.reproduce.plan import case_key
from mlcc_core.settings.method import load_method
from mlcc_core.stages import errata, keys
from mlcc_core.stages.errata import Erratum
from mlcc_core.stages.keys import FIRST_FIELDS, LEFT_OUT_AT, fingerprint_of, store_key
from mlcc_core.stages.snapshot import cut_geometry
from mlcc_core.storage import store

SIZED = TINY | {"model": "mlcc2", "orbitals": {"tolerance_ev": 0.5}}
SIZED["regions"] = {"cc2": {"atoms": "solute"}, "charges": {"nearest": 2}}
ONE = {"systems": [SYSTEM | {"gas_phase": None, "frames": {"stop": 1}}]}
OPTIONS = [kind for name, kind in vars(options).items() if name.endswith("Options")]


def grown(kind, default):
    return dataclasses.make_dataclass(kind.__name__, [("triples", int, default)], bases=(kind,), frozen=True)


def key_of(solve_options):
    return store_key("solve", [], {"options": solve_options})


def water_case(folder):
    (folder / "water.xyz").write_text(frame_text(0))
    return Case(geometry={"file": folder / "water.xyz", "solute": "1-3"}, method=TINY)


def test_a_new_option_at_its_default_changes_no_key():
    later = grown(SolveOptions, 0)
    assert key_of(later()) == key_of(SolveOptions()) != key_of(later(triples=2))


def test_a_default_that_changes_is_not_taken_for_the_old_one(monkeypatch):
    monkeypatch.setitem(keys.LEFT_OUT_AT, "SolveOptions.triples", 0)
    first, changed = grown(SolveOptions, 0), grown(SolveOptions, 2)
    assert key_of(changed()) == key_of(first(triples=2)) != key_of(first())
    assert key_of(changed(triples=0)) == key_of(SolveOptions())
    fewer = dataclasses.make_dataclass(
        "SolveOptions", [("states", int, 1)], bases=(SolveOptions,), frozen=True
    )
    assert key_of(fewer()) == key_of(SolveOptions(states=1)) != key_of(SolveOptions())


@pytest.mark.parametrize("kind", [Cluster, *OPTIONS])
def test_the_value_at_which_a_field_stays_out_of_keys_is_frozen(kind):
    for field in dataclasses.fields(kind):
        name = f"{kind.__name__}.{field.name}"
        assert field.name in FIRST_FIELDS.get(kind.__name__, ()) or name in LEFT_OUT_AT, (
            f"Add {name} to LEFT_OUT_AT, with the value that gives what was computed without it."
        )


def test_a_cluster_s_key_has_no_text_and_no_field_at_its_default(tmp_path):
    cluster = water_case(tmp_path).cut()
    later = grown(Cluster, 0)(**vars(cluster))
    assert fingerprint_of(dataclasses.replace(later, warnings=["a.xyz: odd"])) == fingerprint_of(cluster)
    for change in ({"triples": 1}, {"ghosts": [1]}, {"charge_values": cluster.charge_values + 1e-6}):
        assert fingerprint_of(dataclasses.replace(later, **change)) != fingerprint_of(cluster)


def test_the_paper_s_cases_keep_their_keys_but_for_an_erratum(tmp_path, monkeypatch):
    case = water_case(tmp_path)
    assert case_key(case, case.cut(), 1) == "27a17e68d5e4"  # as store format 1 has it
    monkeypatch.setattr(errata, "ERRATA", [Erratum("all", "solve", lambda options, cluster: True)])
    assert case_key(case, case.cut(), 1) != "27a17e68d5e4"


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    write_inputs(folder)
    compute(folder, methods=[TINY])
    return folder


@pytest.fixture
def study(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "copy")


@pytest.mark.parametrize(
    ("stage", "applies", "expected"),
    [
        ("reference", lambda options, cluster: "Zn" in cluster.elements, {}),
        ("reference", lambda options, cluster: len(cluster.charge_values), dict.fromkeys(CHAIN[1:], 2)),
        ("solve", lambda options, cluster: options.states == 1, {"cholesky": 5, "solve": 5}),
        ("hartree_fock", lambda options, cluster: True, {}),
    ],
)
def test_an_erratum_repeats_only_what_it_corrects(study, monkeypatch, stage, applies, expected):
    monkeypatch.setattr(errata, "ERRATA", [*errata.ERRATA, Erratum("test", stage, applies)])
    assert pending(study, methods=[TINY]) == expected


@pytest.mark.parametrize(
    ("molecule", "keys", "applies"),
    [
        ("coumarin_153", {"basis": "6-31+g*"}, True),
        ("coumarin_153", {"basis": "cc-pvtz"}, False),
        ("coumarin_153", {"basis": "aug-cc-pvdz", "reference": {"algorithm": "exact"}}, False),
        ("pna", {"basis": "aug-cc-pvdz"}, False),
    ],
)
def test_only_large_molecules_with_diffuse_functions_lost_pairs(molecule, keys, applies):
    method = load_method({"model": "cc2"} | keys)
    cluster = cut_geometry({"trajectory": str(ROOT / f"data/{molecule}.xyz")}, 0, method)
    assert ("magnified_pairs" in errata.errata_of(method.resolved, cluster).get("reference", [])) == applies


def test_an_erratum_reaches_the_pilots_and_the_checkpoints(study, monkeypatch):
    def names(*added):
        monkeypatch.setattr(errata, "ERRATA", [Erratum("test", name, lambda *_: True) for name in added])
        shutil.rmtree(study / "work dir/.snakemake")
        with planned(study, methods=[SIZED], **ONE) as (_, plan):
            return {job.name: (job.key, job.checkpoints) for job in plan.jobs.values()}

    assert names("reference")["pilot"] != names()["pilot"] == names("solve")["pilot"]
    assert names("solve")["solve"][1] != names()["solve"][1]


def test_other_names_and_numbers_repeat_nothing(study):
    (study / "longer.xyz").write_text(frame_text(1) + frame_text(2) + frame_text(0))
    changes = {"systems": [SYSTEM | {"name": "other", "trajectory": "longer.xyz"}]}
    assert pending(study, methods=[TINY | {"name": "new"}], **changes) == dict.fromkeys(CHAIN, 2)
    assert pending(study, methods=[TINY | {"states": 2}], **changes)["reference"] == 2


def test_systems_share_the_frames_that_they_have_in_common(tmp_path):
    write_inputs(tmp_path)
    (tmp_path / "other.xyz").write_text(frame_text(5))
    systems = [SYSTEM, SYSTEM | {"name": "other", "trajectory": "other.xyz"}]
    assert pending(tmp_path, methods=[TINY], systems=systems)["solve"] == 5 + 2


def test_no_store_is_used_with_orbitals_that_were_computed_again(tmp_path):
    """They may have other signs, with which a stored partition would give wrong numbers."""
    write_inputs(tmp_path)
    results = compute(tmp_path, methods=[TINY], keep_tensors=True, **ONE)
    more = {"methods": [TINY | {"states": 2}], "keep_tensors": True, **ONE}
    assert pending(tmp_path, **more) == {"solve": 2}
    shutil.rmtree(next(results.glob("stages/water/solution/0/reference-*")))
    assert not pending(tmp_path, methods=[TINY], **ONE)
    assert pending(tmp_path, **more) == {"reference": 1, "cholesky": 1, "partition": 1, "solve": 2}
    other_vectors = TINY | {"thresholds": TINY["thresholds"] | {"cholesky": 1e-5}}
    compute(tmp_path, methods=[other_vectors], **ONE)
    assert pending(tmp_path, **more) == {"cholesky": 1, "partition": 1, "solve": 2}


def test_a_pilot_that_crashed_is_tried_again_until_a_frame_has_done_without_it(tmp_path):
    def crash(pilots):
        for pilot in pilots:
            store.write_failure(tmp_path / "work dir" / pilot, UNFINISHED, "Out of memory.")

    write_inputs(tmp_path)
    changes = {"methods": [SIZED], "systems": [SYSTEM | {"gas_phase": None}]}
    with planned(tmp_path, **changes) as (_, plan):
        pilots = [path for path, job in plan.jobs.items() if job.name == "pilot"]
        crash(pilots[:1])
        assert pending(tmp_path, **changes)["pilot"] == 2
        for job in plan.progress().to_run(plan.last_jobs(plan.calculations)):
            if job.store != pilots[0]:
                run_job(job)
    results = compute(tmp_path, **changes)
    path = Path(tmp_path, "work dir", pd.read_csv(results / "calculations.csv").store[0])
    assert any("1 of 2 pilot frames" in text for text in store.attributes(path)["warnings"])
    assert np.isfinite(pd.read_csv(results / "shifts.csv").shift_ev.item())
    more_states = SIZED | {"states": 2, "orbitals": SIZED["orbitals"] | {"states": [1]}}
    assert pending(tmp_path, **changes | {"methods": [more_states]}) == {"cholesky": 4, "solve": 4}
