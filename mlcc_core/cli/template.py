"""A new study: the example's, or that of a molecule in some solvents."""

import json
import re
from pathlib import Path

from mlcc_core.model.errors import InputError
from mlcc_core.study.bundle import ROOT

PROFILES = ("profiles/default/config.yaml", "profiles/slurm/config.yaml", "profiles/generic/config.yaml")
EXAMPLE_DATA = ("acetone.xyz", "acetone_gas.xyz", "acetone_water.pdb", "acetone_water.xtc")
CONFIG = "config/config.yaml"

# The rules call the package's private functions, so a copy of them would not survive an upgrade.
STUDY_SNAKEFILE = """\
# Runs the workflow of the installed mlcc-core on config/config.yaml.
import mlcc_core


include: mlcc_core.SNAKEFILE


workflow.default_target = "all"  # an include does not pass it on
"""


def write_study(folder: Path, config: str | None = None) -> None:
    """Write a study with `config`, or the example, into `folder`. No file that it holds is overwritten."""
    texts = {"Snakefile": STUDY_SNAKEFILE, "config/README.md": _settings_page()}
    texts[CONFIG] = config or (ROOT / CONFIG).read_text("utf-8")
    texts |= {name: re.sub(r" See docs/\S+", "", (ROOT / name).read_text("utf-8")) for name in PROFILES}
    files = {folder / name: text.encode() for name, text in texts.items()}
    if config is None:
        files |= {folder / "data" / name: (ROOT / "data" / name).read_bytes() for name in EXAMPLE_DATA}
    for path in files:
        if path.exists() or path.is_symlink():
            raise InputError(f"{path} exists, and would be overwritten. Name another folder.")
    try:
        for path in files:
            path.parent.mkdir(parents=True, exist_ok=True)
        for path, content in files.items():
            path.write_bytes(content)
    except OSError as error:
        raise InputError(f"{error.filename} cannot be made: {error.strerror}. Name another folder.") from None


def _settings_page() -> str:
    """config/README.md, without its links to files that a study does not have."""
    paragraphs = (ROOT / "config" / "README.md").read_text("utf-8").split("\n\n")
    page = "\n\n".join(text for text in paragraphs if not text.startswith("The other files here"))
    page = re.sub(r"\[docs/(\w+)\.md\]\([^)]*\)", r"The manual's page `\1`", page)
    return re.sub(r"\[([^\]\[]*)\]\((?!#|http|config\.yaml)[^)]*\)", r"\1", page)


def solvent_series(smiles: str, solvents: str) -> str:
    """The checked config of a molecule in each of the `solvents`, which commas part."""
    import yaml

    from mlcc_core.settings.study import load_study
    from mlcc_core.study.sampled import check_molecules

    # A comma between digits is part of a name, as in 1,4-dioxane.
    given = [text.strip() for text in re.split(r"(?<!\d),|,(?!\d)", solvents)]
    if not all(given) or not smiles.strip():
        raise InputError("--smiles or one of --solvents is empty. Write, say, --solvents cyclohexane,water.")
    names = [re.sub(r"[^\w.+-]+", "_", text, flags=re.ASCII).strip("_.+-") for text in given]
    lines = ["# README.md in this folder has every key.", "systems:"]
    for name, solvent in zip(names, given, strict=True):
        values = {"- name": name, "  smiles": smiles.strip(), "  solvent": solvent}
        lines += [f"  {key}: {_scalar(value)}" for key, value in values.items()]
    lines += ["", "methods:", "  - preset: standard  # or quick, for a first look, or accurate"]
    if len(names) > 1:
        lines += ["", "# For these shifts alone, `bare_solute: false` in each system saves about a third."]
        lines += ["comparisons:"]
        lines += [f"  - {{from: {_scalar(names[0])}, to: {_scalar(name)}}}" for name in names[1:]]
    config = "\n".join(lines) + "\n"
    study = load_study(yaml.safe_load(config), "--smiles and --solvents")
    if len({str(system.solvent) for system in study.systems}) < len(given):
        raise InputError(f"--solvents {solvents} names a solvent twice. Keep one.")
    check_molecules(study)
    return config


def _scalar(text: str) -> str:
    """YAML reads the SMILES `NO` as false, and `[NH4+]` as a list."""
    is_word = re.fullmatch(r"[a-z][a-z_-]{2,}", text) and text not in ("yes", "off", "true", "false", "null")
    return text if is_word else json.dumps(text)
