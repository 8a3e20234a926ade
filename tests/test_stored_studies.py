"""A study stored in any released format opens whole. Never replace an archive: add one for a new format."""

import tarfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from stored_study import ARCHIVES, run_study

from mlcc_core import store
from mlcc_core.analysis.tables import write_tables
from mlcc_core.records import Cluster, Partition, Reference
from mlcc_core.result import Result, read_outcome
from mlcc_core.stages import NUMERICS_VERSION

NUMERICS = {1: 4}  # of the release that stored each format's archive
RECORDS = {
    "snapshot": Cluster,
    "reference": Reference,
    "partition": Partition,
    "solve": Result,
    "hartree_fock": Result,
}


@pytest.fixture(params=range(1, store.FORMAT_VERSION + 1))
def version(request, tmp_path, monkeypatch):
    with tarfile.open(ARCHIVES / f"format_{request.param}.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    monkeypatch.chdir(tmp_path / "study")
    return request.param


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
    output = run_study(Path.cwd(), "--forcerun", "ensemble")
    assert Path("results/report.html").exists()
    if NUMERICS[version] == NUMERICS_VERSION:
        assert "rule reference:" not in output and "rule solve:" not in output
        assert stored and pd.read_csv("results/shifts.csv").shift_ev.dropna().tolist() == pytest.approx(
            stored
        )
