"""The small studies that are kept for each store format. Run this file to store those that it lacks."""

import shutil
import tarfile
import tempfile
from pathlib import Path

import yaml
from helpers.studies import METHOD, SYSTEM, frame_text, run_snakemake

from mlcc_core.storage.store import FORMAT_VERSION

ARCHIVES = Path(__file__).with_name("stored")
STUDY = {
    "systems": [SYSTEM | {"trajectory": "water.xyz"}],
    "methods": [METHOD, {"model": "hf", "basis": "sto-3g"}],
    "keep_tensors": True,
}
SHORT_RUN = {"frames": 3, "spacing_ps": 0.1, "equilibration_ps": 1, "polarization_ps": 0.6, "padding": 6}
SAMPLED_STUDY = {
    "systems": [
        {"name": solvent, "smiles": "C=O", "solvent": solvent, "sampling": dict(SHORT_RUN)}
        for solvent in ("gas", "water")
    ],
    "methods": [{"preset": "standard", "states": 1}],
    "comparisons": [{"from": "gas", "to": "water"}],
}


def run_study(folder, *options):
    places = ["--configfile", folder / "study.yaml", "--directory", folder]
    status, output = run_snakemake(*places, *options)
    assert status == 0, output
    return output


def store_study(folder, study, archive_path):
    if study is STUDY:
        (folder / "water.xyz").write_text(frame_text(0) + frame_text(1))
        (folder / "gas.xyz").write_text(frame_text(9, atoms=3))
    (folder / "study.yaml").write_text(yaml.safe_dump(study))
    run_study(folder)
    shutil.rmtree(folder / ".snakemake")
    for name in (".run", "logs", "benchmarks", "figures", "orbitals"):
        shutil.rmtree(folder / "results" / name)
    (folder / "results/report.html").unlink()
    with tarfile.open(archive_path, "x:xz") as archive:
        archive.add(folder, "study")


if __name__ == "__main__":
    for suffix, study in (("", STUDY), ("_sampled", SAMPLED_STUDY)):
        if not (path := ARCHIVES / f"format_{FORMAT_VERSION}{suffix}.tar.xz").exists():
            with tempfile.TemporaryDirectory() as name:
                store_study(Path(name), study, path)
