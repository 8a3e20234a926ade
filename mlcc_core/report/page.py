"""The report: one HTML page that leads with the answer and needs no other file."""

import base64
import json
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import jinja2
import xarray as xr
import yaml

from mlcc_core.analysis import PHASES, layout
from mlcc_core.analysis.naming import PHASE_NAMES
from mlcc_core.model.result import EV_NM
from mlcc_core.report import convergence, messages, methods
from mlcc_core.report.blocks import Picture, Section, Table, measured
from mlcc_core.report.figures import OVERVIEW, solute_stems
from mlcc_core.report.sections import PART_SECTIONS, STUDY_SECTIONS, picture
from mlcc_core.report.selection import has_phase, method_of, settings_of, values_of
from mlcc_core.report.summary import Summary

SCREEN_SHARE = 0.42  # of a figure's pixels at 300 dpi


def write_report(store: Path, directories: Sequence[Path], html: Path) -> None:
    """`directories` hold the figures, the orbitals and the results of the target `convergence`."""
    ensemble = layout.load(store)
    parts, summary = list(layout.parts(ensemble)), Summary(ensemble)
    files = {file.name: file for directory in directories for file in directory.glob("*")}
    of_study = [draw(ensemble) for draw in STUDY_SECTIONS] + [convergence.section(ensemble, files)]
    sections = _filled(of_study, files)
    chapters = [_chapter(part, files) for part in parts]
    every_section = [*sections, *(section for chapter in chapters for section in chapter["sections"])]
    page = (
        _environment(files)
        .get_template("report.html")
        .render(
            systems=ensemble.system.values.tolist(),
            overview=_overview(ensemble),
            alerts=messages.alerts(parts)
            + list(dict.fromkeys(t for item in every_section for t in item.alerts)),
            tables=summary.tables(),
            notes=summary.notes,
            has_bare=has_phase(ensemble, "vacuum"),
            remarks=_remarks(parts),
            sections=sections,
            chapters=chapters,
            warnings=messages.warnings(parts),
            methods=methods.describe(ensemble),
            settings=yaml.safe_dump(settings_of(ensemble), sort_keys=False, allow_unicode=True),
            versions=json.loads(ensemble.attrs["versions"]),
        )
    )
    html.write_text(page, encoding="utf-8")


def _environment(files: dict[str, Path]) -> jinja2.Environment:
    def image(stem: str) -> dict[str, Any] | None:
        if not (file := files.get(f"{stem}.png")):
            return None
        content = file.read_bytes()
        pixels = int.from_bytes(content[16:20])  # the width, in the PNG header
        return {"data": base64.b64encode(content).decode(), "width": round(pixels * SCREEN_SHARE)}

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("mlcc_core.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["image"] = image
    environment.tests["table"] = lambda block: isinstance(block, Table)
    return environment


def _filled(sections: Iterable[Section | None], files: dict[str, Path]) -> list[Section]:
    """Without tables that have no rows, figures that were not written, and sections with nothing else."""

    def exists(block: str | Table | Picture) -> bool:
        if isinstance(block, Picture):
            return f"{block.stem}.png" in files
        return bool(block.rows if isinstance(block, Table) else block)

    kept = (replace(section, blocks=list(filter(exists, section.blocks))) for section in sections if section)
    return [section for section in kept if section.blocks or section.alerts]


def _chapter(part: xr.Dataset, files: dict[str, Path]) -> dict[str, Any]:
    caption = "The leading pair of natural transition orbitals of each band, in its most typical frame."
    still = picture(part, "orbitals", caption)
    surfaces = files.get(f"{still.stem}.json")
    return {
        "name": messages.name_of(part),
        "sections": _filled((draw(part) for draw in PART_SECTIONS), files),
        "still": still,
        "orbitals": json.loads(surfaces.read_text(encoding="utf-8")) if surfaces else [],
    }


def _overview(ensemble: xr.Dataset) -> list[Picture]:
    shown = f" with {method_of(ensemble)}" if ensemble.sizes["system"] > 1 else ""
    spectrum = Picture(OVERVIEW, f"Absorption{shown}, ± one standard error.")
    caption = "Element and number, above any other name in the topology."
    return [spectrum, *(Picture(stem, caption) for stem in list(solute_stems(ensemble).values())[:1])]


def _remarks(parts: Sequence[xr.Dataset]) -> list[str]:
    """The distance from each measured maximum, and the truncation's error."""
    remarks = []
    for part in parts:
        for phase in PHASES:
            values = values_of(part.sel(phase=phase), ("phase",))
            found, computed = values["measured_maximum_ev"], values["spectrum_maximum_ev"]
            if not math.isfinite(found):
                continue
            text = (
                f"The measured maximum ({PHASE_NAMES[phase]}) is at {found:.3f} eV ({EV_NM / found:.1f} nm)."
            )
            if math.isfinite(distance := values["maximum_distance_ev"]):
                text += (
                    f" The computed one is at {computed:.3f} eV ({EV_NM / computed:.1f} nm), a distance of "
                    f"{measured(distance, values['maximum_distance_error_ev'], signed=True)} eV."
                )
            remarks.append(f"{messages.name_of(part)}: " * (len(parts) > 1) + text)
    if error := max(part.truncation_error_ev.fillna(0).item() for part in parts):
        remarks.append(
            f"The truncation of the orbital space adds an estimated error of up to {error:.3f} eV to each "
            "energy, and to the shifts."
        )
    return remarks
