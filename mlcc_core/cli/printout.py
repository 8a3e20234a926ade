"""The text that `mlcc` prints and writes."""

import math
from typing import Any

import numpy as np

from mlcc_core.basis.molecule import ao_atoms, build_mole
from mlcc_core.basis.periodic_table import formula
from mlcc_core.model.records import QUANTUM_REGIONS, Cluster
from mlcc_core.model.result import EV_NM, STATE_PROPERTIES, TRIPLET, Result, debye
from mlcc_core.runtime.machine import format_bytes, format_seconds
from mlcc_core.runtime.memory import MB
from mlcc_core.stages.costs import Costs


def result_table(result: Result) -> str:
    total = result.reference_energy_hartree + result.correlation_energy_hartree
    lines = [
        _line("Quantum atoms", _atoms(result.n_atoms, len(result.cluster.ghosts), result.n_ao)),
        *_link_lines(_link_atoms(result.cluster)),
        _line("Point charges", len(result.cluster.charge_values)),
        *_embedding_lines(result.n_polarizable_sites, result.cluster.continuum),
        *_orbital_lines(result.orbitals),
    ]
    if kept := result.truncation:
        lines.append(_line("Truncated to", f"{kept.n_virtual} virtual orbitals, {kept.n_auxiliary} vectors"))
    if result.truncation_error_ev is not None:
        lines.append(_line("Truncation error", f"about {result.truncation_error_ev:.3f} eV"))
    if result.n_cholesky:
        vectors = f"{result.n_cholesky}, largest error {result.cholesky_error:.1e}"
        lines.append(_line("Cholesky vectors", vectors))
    lines += [
        _line("Reference energy", f"{result.reference_energy_hartree:16.10f} hartree"),
        _line("Correlation energy", f"{result.correlation_energy_hartree:16.10f} hartree"),
        _line("Total energy", f"{total:16.10f} hartree"),
        *_state_lines(result),
        *_dipole_lines(result),
        *_summary_lines(result),
        "",
        _line("Seconds", ", ".join(f"{step} {time:.1f}" for step, time in result.seconds.items() if time)),
    ]
    return "\n".join(lines + [f"Warning: {text}" for text in result.warnings])


def _state_lines(result: Result) -> list[str]:
    lines = []
    for multiplicity, states in result.by_multiplicity().items():
        lines += ["", *_state_table(states, "triplet" if multiplicity == TRIPLET else "state")]
    legend = ["hole, particle: the share on the solute. active: the share in the highest level's orbitals."]
    if result.rotatory_strengths:
        legend.append("R: the rotatory strength in atomic units, of 471.44e-40 esu² cm² each.")
    return lines and lines + legend


def _state_table(result: Result, title: str) -> list[str]:
    energies = result.excitation_energies_ev
    columns: dict[str, tuple[Any, str]] = {
        title: (range(1, len(energies) + 1), "d"),
        "hartree": (result.excitation_energies_hartree, ".8f"),
        "eV": (energies, ".4f"),
        "nm": (EV_NM / energies, ".1f"),
    } | {
        item.printed[0]: (item.values(result), item.printed[1])
        for item in STATE_PROPERTIES
        if item.printed and item.applies_to(result)
    }
    cells = [
        [title, *("-" if math.isnan(value) else format(value, style) for value in values)]
        for title, (values, style) in columns.items()
    ]
    return _aligned(cells)


def _dipole_lines(result: Result) -> list[str]:
    if not result.dipoles:
        return []
    vectors = {"ground state": result.ground_dipole_au}
    if not np.array_equal(result.solute_dipole_au, result.ground_dipole_au, equal_nan=True):
        vectors["of which the solute"] = result.solute_dipole_au
    is_same = np.array_equal(result.solute_dipole_changes_au, result.dipole_changes_au)
    for title, of_states in (
        ("state {}", result.state_dipoles_au),
        ("change to {}", result.dipole_changes_au),
        ("solute's change to {}", np.empty(0) if is_same else result.solute_dipole_changes_au),
        ("transition to {}", result.transition_dipoles_au),
    ):
        vectors |= {title.format(k + 1): of_states[k] for k in range(len(of_states))}
    rows = [["dipole", "x (a.u.)", "y (a.u.)", "z (a.u.)", "debye"]] + [
        [title, *(f"{value:z.5f}" for value in vector), f"{debye(vector):.3f}"]
        for title, vector in vectors.items()
        if np.isfinite(vector).all()
    ]
    origin = ["An ion's dipole depends on the origin: here, the solute's centre of nuclear charge."]
    return ["", *_aligned(list(map(list, zip(*rows, strict=True))))] + origin * bool(
        result.cluster.molecule_charges.any()
    )


def _summary_lines(result: Result) -> list[str]:
    lines = []
    if (gap := result.singlet_triplet_gap_ev) is not None:
        lines.append(_line("Singlet-triplet gap", f"{gap:.4f} eV"))
    if result.process == "emission":
        multiplicity, emitting = next(iter(result.by_multiplicity().items()))
        energy, state = emitting.excitation_energies_ev[0], "triplet" if multiplicity == TRIPLET else "state"
        lines.append(_line("Emission", f"{energy:.4f} eV, {EV_NM / energy:.1f} nm, from {state} 1"))
    if (lifetime := result.radiative_lifetime_ns) is not None:
        lines.append(_line("Radiative lifetime", f"{lifetime:.4g} ns, at a refractive index of 1"))
    if (energy_ev := result.reorganization_energy_ev) is not None:
        lines.append(
            _line("Reorganisation", f"{energy_ev:.4f} eV, of the continuum; SS holds minus twice that")
        )
    return lines and ["", *lines]


def cluster_summary(cluster: Cluster, costs: Costs, budget: int, rate: float) -> dict[str, Any]:
    """What `mlcc cluster --json` writes, for a memory `budget` and a `rate` of matrix multiplication."""
    atom_of_ao = ao_atoms(build_mole(cluster))
    regions = {}
    for region in QUANTUM_REGIONS:
        atoms = cluster.atoms_in(region)
        if atoms.any():
            regions[region] = {
                "molecules": len(set(cluster.molecule[atoms])),
                "atoms": int(atoms.sum()),
                "n_ao": int(atoms[atom_of_ao].sum()),
                "formula": formula(np.array(cluster.elements)[atoms & ~cluster.is_ghost].tolist()),
                "basis": sorted(set(np.array(cluster.basis)[atoms].tolist())),
            }
    return {
        "regions": regions,
        "n_atoms": len(cluster.elements),
        "n_ao": costs.n_ao,
        "n_electrons": costs.n_electrons,
        "charge": cluster.charge,
        "n_point_charges": len(cluster.charge_values),
        "sum_of_point_charges": float(cluster.charge_values.sum()),
        "orbitals": costs.orbitals,
        "n_cholesky": costs.n_cholesky,
        "memory_mb": costs.least_budget() // MB,
        "disk_mb": math.ceil(costs.disk / MB),
        "stages": {
            name: {
                "seconds": round(stage.seconds(rate) + sum(stage.once.values()) / rate, 1),
                "least_memory_mb": stage.least_budget() // MB,
                "peak_memory_mb": math.ceil(stage.peak_memory(budget) / MB),
                "disk_mb": math.ceil((stage.scratch_disk(budget) + costs.disk * (name != "reference")) / MB),
            }
            for name, stage in costs.stages.items()
        },
        "warnings": cluster.warnings,
        "n_ghost_atoms": len(cluster.ghosts),
        "n_polarizable_sites": cluster.n_polarizable_sites,
        "continuum": cluster.continuum,
        "n_link_atoms": len(cluster.links),
        "link_atoms": _link_atoms(cluster),
    }


def cluster_table(summary: dict[str, Any], budget: int) -> str:
    rows = [["region", "molecules", "atoms", "AOs", "formula", "basis"]]
    for name, region in summary["regions"].items():
        counts = [str(region[key]) for key in ("molecules", "atoms", "n_ao", "formula")]
        rows.append([name, *counts, ", ".join(region["basis"])])
    stages = [["stage", "time", "least memory", "peak memory", "disk"]]
    for name, stage in summary["stages"].items():
        sizes = (stage[key] * MB for key in ("least_memory_mb", "peak_memory_mb", "disk_mb"))
        stages.append([name, format_seconds(stage["seconds"]), *map(format_bytes, sizes)])
    needed = summary["memory_mb"] * MB
    verdict = "fits" if needed <= budget else "does NOT fit"
    lines = [
        *_aligned([list(column) for column in zip(*rows, strict=True)]),
        "",
        _line("Quantum atoms", _atoms(summary["n_atoms"], summary["n_ghost_atoms"], summary["n_ao"])),
        *_link_lines(summary["link_atoms"]),
        _line("Electrons", f"{summary['n_electrons']}, at a charge of {summary['charge']}"),
        _line(
            "Point charges",
            f"{summary['n_point_charges']}, summing to {summary['sum_of_point_charges']:z.3f}",
        ),
        *_embedding_lines(summary["n_polarizable_sites"], summary["continuum"]),
        "",
        "Estimates",
        *_orbital_lines(summary["orbitals"]),
        _line("Cholesky vectors", summary["n_cholesky"]),
        _line("Disk for the vectors", format_bytes(summary["disk_mb"] * MB)),
        _line(
            "Least memory", f"{format_bytes(needed)}, which {verdict} the budget of {format_bytes(budget)}"
        ),
        _line("Time", format_seconds(sum(stage["seconds"] for stage in summary["stages"].values()))),
        "",
        *_aligned([list(column) for column in zip(*stages, strict=True)]),
    ]
    return "\n".join(lines + [f"Warning: {text}" for text in summary["warnings"]])


def _atoms(n_atoms: int, n_ghosts: int, n_ao: int) -> str:
    return f"{n_atoms}{f' ({n_ghosts} of them ghosts)' if n_ghosts else ''}, with {n_ao} AOs"


def _link_atoms(cluster: Cluster) -> list[dict[str, Any]]:
    labels = cluster.atom_labels or [f"atom {number}" for number in cluster.atom_numbers]
    return [{"replaces": int(cluster.atom_numbers[link]), "label": labels[link]} for link in cluster.links]


def _link_lines(links: list[dict[str, Any]]) -> list[str]:
    replaced = ", ".join(link["label"] for link in links)
    return [_line("Link atoms", f"{len(links)}, in the place of {replaced}")] if links else []


def _line(title: str, value: object) -> str:
    return f"{title:22}{value}"


def _embedding_lines(n_sites: int, continuum: list[float] | None) -> list[str]:
    lines = [_line("Polarizable sites", n_sites)] if n_sites else []
    return lines + (
        [_line("Continuum", "permittivity {:.4g}, optical {:.4g}".format(*continuum))] if continuum else []
    )


def _orbital_lines(orbitals: dict[str, list[int]]) -> list[str]:
    return [
        _line(f"{level.upper()} orbitals", f"{o} occupied, {v} virtual") for level, (o, v) in orbitals.items()
    ]


def _aligned(columns: list[list[str]]) -> list[str]:
    padded = [[cell.rjust(max(map(len, column))) for cell in column] for column in columns]
    return ["  ".join(row) for row in zip(*padded, strict=True)]
