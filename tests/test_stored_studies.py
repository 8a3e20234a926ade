"""A study stored in any released format opens whole. Never replace an archive: add one for a new format."""

import json
import shutil
import tarfile
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import ROOT
from helpers.studies import rules_in, run_plan
from stored_study import ARCHIVES, run_study

from mlcc_core import InputError, calculate
from mlcc_core.model.records import Cluster, Partition, Reference
from mlcc_core.model.result import Result
from mlcc_core.report.tables import write_tables
from mlcc_core.sampling.summary import read_summary
from mlcc_core.settings.schema import read_yaml
from mlcc_core.storage import store
from mlcc_core.storage.store import read_outcome
from mlcc_core.study.config import read_requested, read_study
from mlcc_core.study.plan import plan_study
from mlcc_core.study.sampled import pending as runs_left
from mlcc_core.study.sampled import recipes_of

RECORDS = {
    "snapshot": Cluster,
    "reference": Reference,
    "partition": Partition,
    "solve": Result,
    "hartree_fock": Result,
}


def unpack(name, tmp_path, monkeypatch):
    with tarfile.open(ARCHIVES / f"{name}.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    monkeypatch.chdir(tmp_path / "study")


@pytest.fixture(params=range(1, store.FORMAT_VERSION + 1))
def version(request, tmp_path, monkeypatch):
    unpack(f"format_{request.param}", tmp_path, monkeypatch)
    return request.param


@pytest.fixture
def warned(tmp_path, monkeypatch):
    """A study and a work folder of format 1, whose keys hold the text of a warning.

    The method `sized` has a tolerance, to which an erratum applies, and `plain` has none.
    """
    unpack("format_1_warnings", tmp_path, monkeypatch)


@pytest.fixture(params=range(1, store.FORMAT_VERSION + 1))
def sampled(request, tmp_path, monkeypatch):
    """Formaldehyde from its SMILES, in the gas phase and in water, with `standard`."""
    unpack(f"format_{request.param}_sampled", tmp_path, monkeypatch)
    return read_requested(read_yaml("study.yaml"), [], ROOT)


def plan_here(**changes):
    study = read_study(read_yaml("study.yaml") | changes, [], ROOT)
    plan = plan_study(study)
    return study, plan, Counter(job.name for job in plan.progress().to_run(plan.last_jobs(plan.calculations)))


def stored_files(folder):
    return {path: path.read_bytes() for path in Path(folder).glob("**/*.zarr/**/*") if path.is_file()}


def test_every_store_opens(version):
    paths = list(Path("results/stages").glob("*/*/*/*.zarr"))
    assert {path.name.split("-")[0] for path in paths} == {*RECORDS, "cholesky"}
    for path in paths:
        stage, dataset = path.name.split("-")[0], xr.open_zarr(path, chunks=None).load()
        assert dataset.attrs["format_version"] == version
        record = None if stage == "cholesky" else store.read(path, RECORDS[stage])
        for name, array in dataset.items():
            ours = getattr(record, name) if record else store.open_array(path, name)[...]
            assert np.array_equal(ours, array)

    roots = pd.read_csv("results/excitations.csv").merge(
        pd.read_csv("results/calculations.csv"), on=["method", "frame", "phase"]
    )
    roots = roots[roots.method == "small"]
    energies = [read_outcome(Path(path)).excitation_energies_ev[0] for path in roots.store]
    assert len(energies) == 5 and energies == pytest.approx(roots.energy_ev.tolist(), abs=1e-5)


def test_the_ensemble_gives_the_stored_tables(version):
    names = [Path(f"{name}.csv") for name in ("excitations", "shifts", "spectra")]
    write_tables(Path("results/ensemble.zarr"), *names)
    for name in names:
        stored = pd.read_csv("results" / name)
        pd.testing.assert_frame_equal(pd.read_csv(name)[stored.columns], stored)


def test_the_study_goes_on_from_its_stores(version):
    stored = pd.read_csv("results/shifts.csv").shift_ev.dropna().tolist()
    Path("results/shifts.csv").write_text("of other settings")
    assert set(rules_in(run_study(Path.cwd()))) == {"ensemble", "csv_files", "figures", "orbitals", "report"}
    assert Path("results/report.html").exists()
    assert stored and pd.read_csv("results/shifts.csv").shift_ev.dropna().tolist() == pytest.approx(stored)


def test_the_study_s_numbers_are_those_that_we_compute_now(version):
    """If this fails because a result was wrong, it needs an erratum, and this test the right value."""
    stored = pd.read_csv("results/excitations.csv").energy_ev
    shutil.rmtree("results")
    run_plan(*plan_here()[:2])
    np.testing.assert_allclose(pd.read_csv("results/excitations.csv").energy_ev, stored, atol=1e-4)


def test_keys_that_held_a_warning_serve_under_any_name_but_for_an_erratum(warned):
    stored, files = (
        pd.read_csv("results/shifts.csv", index_col="method").shift_ev,
        stored_files("results/stages"),
    )
    systems = [{"name": "other", "trajectory": Path("water.xyz").rename("moved.xyz").name, "solute": "1-3"}]
    methods = read_yaml("study.yaml")["methods"]
    assert not plan_here(systems=systems, methods=methods[:1])[2]
    study, plan, pending = plan_here(systems=systems)
    assert pending == {"snapshot": 1, "pilot": 1, "cholesky": 2, "partition": 2, "solve": 2}
    run_plan(study, plan)
    shifts = pd.read_csv("results/shifts.csv", index_col="method").shift_ev
    assert shifts["plain"] == pytest.approx(stored["plain"], abs=1e-9)
    assert shifts["sized"] == pytest.approx(stored["plain"], abs=0.2)  # its tolerance
    assert files.items() <= stored_files("results/stages").items()
    assert not plan_here(systems=systems)[2]


def test_a_work_folder_goes_on_but_for_an_erratum(warned):
    def new_stores(method):
        before = set(Path("work").glob("*.zarr"))
        result = calculate("water.xyz", f"{method}.yaml", solute="1-3", work="work")
        assert result.warnings == list(dict.fromkeys(result.warnings)) and result.cluster.warnings
        return result, {path.name.split("-")[0] for path in set(Path("work").glob("*.zarr")) - before}

    files, stored = stored_files("work"), read_yaml("plain.json")["excitation_energies_ev"]
    result, stages = new_stores("plain")
    assert not stages and result.excitation_energies_ev == pytest.approx(stored, abs=1e-12)
    result, stages = new_stores("sized")
    assert stages == {"partition", "solve"} and result.excitation_energies_ev == pytest.approx(
        stored, abs=0.2
    )
    assert files.items() <= stored_files("work").items()


def test_a_sampled_study_is_neither_sampled_nor_computed_again(sampled):
    assert not runs_left(sampled)
    stored = pd.read_csv("results/solvent_shifts.csv")
    study, plan, pending = plan_here()
    assert not pending
    run_plan(study, plan)
    assert len(stored) == 1 and stored.shift_ev.notna().all()
    pd.testing.assert_frame_equal(pd.read_csv("results/solvent_shifts.csv")[stored.columns], stored)


def test_a_preset_s_numbers_are_those_that_we_compute_now(sampled):
    """Its thresholds are loose. A larger change needs an erratum."""
    stored = pd.read_csv("results/excitations.csv").energy_ev
    shutil.rmtree("results/stages/water/solution/0")
    study, plan, pending = plan_here()
    assert pending["solve"] == pending["whole"] == 1
    run_plan(study, plan)
    np.testing.assert_allclose(pd.read_csv("results/excitations.csv").energy_ev, stored, atol=2e-3)


def test_a_stored_run_is_extended_and_its_frames_keep_their_results(sampled):
    pytest.importorskip("openmm")
    from mlcc_core.sampling.protocol import Run

    systems = read_yaml("study.yaml")["systems"]
    for system in systems:
        system["sampling"]["frames"] = 11  # one more than a block
    for recipe in runs_left(read_requested(read_yaml("study.yaml") | {"systems": systems}, [], ROOT)):
        Run(recipe).sample()
    calculations = plan_here(systems=systems)[1].calculations
    assert {row["frame"] for row in calculations if not Path(row["store"]).exists()} == set(range(3, 11))


def test_a_run_of_a_later_format_is_refused(sampled):
    file = recipes_of(sampled.systems[1])[0].summary
    content = json.loads(file.read_text())
    file.write_text(json.dumps(content | {"format_version": content["format_version"] + 99}))
    with pytest.raises(InputError, match=f"{file.name} has store format .* Upgrade"):
        read_summary(file)
