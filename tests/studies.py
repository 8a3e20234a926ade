"""A miniature study of water in water, and Snakemake runs of it."""

import copy
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import yaml

ROOT = Path(__file__).parents[1]
TRAJECTORY = "it's $(touch injected) {frame}; é.xyz"
METHOD = {
    "name": "small",
    "model": "mlcc2",
    "states": 1,
    "basis": "6-31g",
    "regions": {"cc2": {"atoms": "solute"}, "ccs": {"nearest": 1}, "charges": {"nearest": 2}},
    "orbitals": {"type": "fragment"},
    "reference": {"algorithm": "exact"},
    "thresholds": {"scf": "1e-8", "excited_state": "1e-6"},
}
SYSTEM = {"name": "water", "trajectory": TRAJECTORY, "solute": "1-3", "gas_phase": "gas.xyz"}


def frame_text(number, atoms=9):
    water = np.array([[0, 0, 0], [0.76, 0, 0.59], [-0.76, 0, 0.59]])
    positions = np.vstack([water, water + [2.3, 0, 1.8], water + [0, 0.5, -3.0]])
    positions += np.random.default_rng(number).normal(0, 0.02, positions.shape)
    lines = [
        f"{element} {x:.5f} {y:.5f} {z:.5f}\n"
        for element, (x, y, z) in zip("OHH" * 3, positions, strict=True)
    ]
    return f"{atoms}\n\n" + "".join(lines[:atoms])


def command(folder, *options, **changes):
    """The study's files lie in `folder`, and its results go to a folder inside that."""
    config = {"systems": [SYSTEM], "methods": [METHOD]} | changes
    (folder / "study.yaml").write_text(yaml.safe_dump(copy.deepcopy(config)))
    places = ["--configfile", folder / "study.yaml", "--directory", folder / "work dir"]
    return [sys.executable, "-m", "snakemake", "--cores", "1", *places, *options]


def snakemake(folder, *options, **changes):
    done = subprocess.run(command(folder, *options, **changes), cwd=ROOT, capture_output=True, text=True)
    return done.returncode, done.stdout + done.stderr


def run_snakemake(*arguments, cwd=ROOT):
    words = [sys.executable, "-m", "snakemake", *arguments, "--cores", "1"]
    done = subprocess.run(words, cwd=cwd, capture_output=True, text=True)
    return done.returncode, done.stdout + done.stderr


def jobs(folder, *options, **changes):
    status, output = snakemake(folder, *options, **changes)
    assert status == 0, output
    return Counter(re.findall(r"^ *(?:local)?rule (?!all)(\w+):$", output, re.MULTILINE))


def write_inputs(folder):
    (folder / TRAJECTORY).write_text(frame_text(0) + frame_text(1))
    (folder / "gas.xyz").write_text(frame_text(9, atoms=3))
