"""The commands, configs and links that the manual shows."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from helpers.studies import METHOD, ROOT, SYSTEM

from mlcc_core.api import SYSTEM_KEYS, system_keys
from mlcc_core.settings.method import load_method
from mlcc_core.settings.schema import read_yaml
from mlcc_core.settings.study import Study, load_study

PAGES = sorted([ROOT / "README.md", *ROOT.glob("[a-z]*/README.md"), *ROOT.glob("docs/*.md")])


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def bash(script, folder):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    words = ["bash", "-e", "-c", script.replace("--cores all", "--cores 1")]
    done = subprocess.run(words, cwd=folder, env=os.environ | {"PATH": path}, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def test_the_tutorial_word_for_word(tmp_path, monkeypatch):
    output = bash("".join(blocks(ROOT / "docs" / "tutorial.md", "sh")), tmp_path)
    assert "rule convergence:" in output and "100 in solution and bare" in output
    monkeypatch.chdir(tmp_path / "my_study")
    lowest = pd.read_csv("results/shifts.csv").iloc[0]
    assert lowest.description.startswith("n→π*") and 0.1 < lowest.shift_ev < 0.6

    # The pages on results show how to open what this study has left.
    names = {}
    for page in ("results.md", "stores.md"):
        (code,) = blocks(ROOT / "docs" / page, "python")
        exec(code.replace("acetone_water", "mine").replace("mlcc2", "first"), names)
    assert names["shifts"].mean() == pytest.approx(lowest.shift_ev)


def test_the_examples_of_one_geometry(tmp_path, monkeypatch):
    (tmp_path / "data").symlink_to(ROOT / "data")
    monkeypatch.chdir(tmp_path)
    page, names = ROOT / "docs" / "api.md", {}
    bash("".join(blocks(page, "sh")), tmp_path)
    exec("".join(blocks(page, "python")), names)
    energies = read_yaml("acetone.json")["excitation_energies_ev"]
    assert names["result"].excitation_energies_ev[:2] == pytest.approx(energies, abs=0.003)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "yaml")], ids=lambda page: page.stem)
def test_every_config_in_the_manual_is_accepted(page, tmp_path):
    for text in blocks(page, "yaml"):
        (tmp_path / "block.yaml").write_text(text, "utf-8")
        keys = read_yaml(tmp_path / "block.yaml")
        if keys.keys() <= set(SYSTEM_KEYS):
            assert system_keys(keys) == keys
        elif keys.keys() <= Study.model_fields.keys():
            method = METHOD | {"regions": METHOD["regions"] | {"hf": {"nearest": 2}}}
            methods = [method | {"name": name} for name in ("small", "large", "mlcc2")]
            assert load_study({"systems": [SYSTEM], "methods": methods} | keys).methods
        else:
            assert load_method({"model": "mlcc2"} | keys).resolved.cluster.regions.given()


@pytest.mark.parametrize("file", sorted(ROOT.glob("config/*.yaml")), ids=lambda file: file.stem)
def test_the_studies_that_we_ship_name_files_that_exist(file):
    names = re.findall(r"data/[\w/.]+", file.read_text("utf-8"))
    assert names and all((ROOT / name).exists() for name in names)
    if "systems" in read_yaml(file):
        assert load_study(file).methods


def test_the_index_lists_every_page():
    links = re.findall(r"\]\(([^)#]+)", (ROOT / "docs/index.md").read_text("utf-8"))
    listed = {(ROOT / "docs" / link).resolve() for link in links}
    assert {page.resolve() for page in ROOT.glob("docs/*.md") if page.name != "index.md"} <= listed


def test_every_module_that_the_manual_names_exists():
    for page in PAGES:
        for name in re.findall(r"`(\w+/[\w/]*\.py)`", page.read_text("utf-8")):
            assert (ROOT / name).exists() or (ROOT / "mlcc_core" / name).exists(), f"{page.name}: {name}"


def test_every_link_leads_somewhere():
    for page in PAGES:
        prose = re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.DOTALL | re.MULTILINE)
        for link in re.findall(r"\]\((?!http)([^)]+)\)", prose):
            name, _, anchor = link.partition("#")
            target = page.parent / name if name else page
            assert target.exists(), f"{page.name}: {link}"
            if anchor:
                headings = re.findall(r"^#+ (.+)", target.read_text("utf-8"), re.MULTILINE)
                anchors = [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]
                assert anchor in anchors, f"{page.name}: {link}"
