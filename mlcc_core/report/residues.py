"""Each residue's share of a band's shift: a plot along the sequence, and B-factors in a PDB file."""

from collections.abc import Mapping
from itertools import compress
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mlcc_core.analysis.contributions import place_in_chain
from mlcc_core.basis.periodic_table import VIRTUAL_SITE
from mlcc_core.model.embedding import is_residue, residue_of
from mlcc_core.model.records import Array, Cluster
from mlcc_core.report.style import WIDTH, band_title, shown_bands

BLUE, RED = "#0072B2", "#D55E00"
MOST_NAMED, MOST_BANDS = 8, 4
LEAST_NAMED = 0.15  # of the largest share
NAME_WIDTH = 0.08  # of the axis
CHAIN_GAP = 10  # residues


def shares_of(band: xr.Dataset, kinds: tuple[str, ...] = ("residue",)) -> dict[str, tuple[float, float]]:
    """The total of each source of these `kinds` and its standard error, in eV."""
    chosen = np.flatnonzero(np.isin(band.source_kind.values, kinds))
    if not len(chosen):
        return {}
    total = band.sel(contribution="total").isel(source=chosen)
    values = zip(
        total.contribution_ev.values.tolist(), total.contribution_error_ev.values.tolist(), strict=True
    )
    return dict(zip(total.source_name.values.tolist(), values, strict=True))


def draw_residues(axes: Axes, band: xr.Dataset) -> None:
    """A bar for each residue. Chains follow one another, and the residues that add most are named."""
    shares = shares_of(band)
    chains, numbers = map(np.array, zip(*map(place_in_chain, shares), strict=True))
    values, errors = np.array(list(shares.values())).T
    x, names = numbers.astype(float), list(dict.fromkeys(chains.tolist()))
    for before, chain in zip(names, names[1:], strict=False):
        x[chains == chain] += x[chains == before].max() + CHAIN_GAP - x[chains == chain].min()
    axes.bar(x, values, 0.9, color=np.where(values > 0, BLUE, RED).tolist(), linewidth=0)
    axes.errorbar(x, values, errors, fmt="none", ecolor="0.2", elinewidth=0.5)
    axes.axhline(0, color="0.2", linewidth=0.6)
    named = np.argsort(-np.abs(values))[:MOST_NAMED]
    named = named[np.abs(values[named]) >= LEAST_NAMED * np.abs(values).max()]
    for rank, index in enumerate(named):
        side, name = np.sign(values[index]), list(shares)[index].split()[0]
        # A name turns away from a longer bar beside it.
        apart = x[index] - x[named[:rank]][np.sign(values[named[:rank]]) == side]
        away = int(np.sign(next(iter(apart[np.abs(apart) < NAME_WIDTH * np.ptp(x)]), 0)))
        axes.annotate(
            f"{name.capitalize()}{numbers[index]}",
            (x[index], values[index] + side * np.nan_to_num(errors[index])),
            (0, 2 * side),
            textcoords="offset points",
            horizontalalignment=("right", "center", "left")[away + 1],
            verticalalignment="bottom" if side > 0 else "top",
            fontsize=7,
        )
    axes.use_sticky_edges = False
    axes.margins(0.02, 0.15)
    axes.set(xlabel="Residue", ylabel="Share of the shift (eV)")
    axes.locator_params(axis="x", integer=True)
    if len(names) > 1:
        ticks = [np.flatnonzero(chains == chain)[end] for chain in names for end in (0, -1)]
        axes.set_xticks(x[ticks], [f"{chains[tick]}:{numbers[tick]}" for tick in ticks], rotation=90)


def residue_figure(part: xr.Dataset) -> Figure | None:
    bands = [band for band in shown_bands(part) if shares_of(band)][:MOST_BANDS]
    if not bands:
        return None
    figure = Figure((WIDTH, 0.4 + 2.0 * len(bands)), layout="constrained")
    for axes, band in zip(figure.subplots(len(bands), squeeze=False)[:, 0], bands, strict=True):
        axes.set_title(band_title(band))
        draw_residues(axes, band)
    return figure


def write_residues(cluster: Cluster, band: xr.Dataset, path: Path) -> None:
    """Nothing is written for a band to which no residue contributes."""
    if shares_of(band):
        shares = shares_of(band, ("residue", "molecule"))
        path.write_text(
            pdb_text(cluster, {name: 1000 * share for name, (share, _) in shares.items()}), "ascii", "replace"
        )


def _atoms(cluster: Cluster) -> list[tuple[str, str, Array]]:
    """The label, element and position of each atom that has a label, chain by chain and without caps."""
    own = zip(cluster.atom_labels, cluster.elements, cluster.coordinates_angstrom, strict=True)
    numbered = dict(
        compress(zip(cluster.atom_numbers.tolist(), own, strict=True), ~cluster.is_link & ~cluster.is_ghost)
    )
    if (sites := cluster.fragments) and sites.atom_labels:
        for k in np.delete(np.arange(len(sites.elements)), sites.caps):
            numbered[sites.numbers[k]] = (
                sites.atom_labels[k],
                sites.elements[k],
                sites.coordinates_angstrom[k],
            )
    atoms = [numbered[number] for number in sorted(numbered)]
    charges = zip(
        cluster.charge_labels, cluster.charge_elements, cluster.charge_coordinates_angstrom, strict=False
    )
    atoms += [charge for charge in charges if charge[0] and charge[1] != VIRTUAL_SITE]
    return sorted(atoms, key=lambda atom: (not is_residue(name := residue_of(atom[0])), place_in_chain(name)))


def pdb_text(cluster: Cluster, shares_mev: Mapping[str, float]) -> str:
    """Atoms without a share have no occupancy."""
    lines = ["REMARK   1 THE B-FACTOR IS THE RESIDUE'S SHARE OF THE SHIFT, IN MILLI-EV"]
    for serial, (label, element, (x, y, z)) in enumerate(_atoms(cluster), 1):
        residue, name = residue_of(label), label.split()[-1][:4]
        chain, number = place_in_chain(residue)
        name = name if len(name) == 4 or len(element) == 2 else f" {name}"
        share = np.clip(shares_mev.get(residue, 0.0), -999, 9999)
        record, number = "ATOM" if chain else "HETATM", number % 10000 if number > 0 else number
        lines.append(
            f"{record:6}{serial % 100000:5} {name:4} {residue.split()[0][:4]:4}{chain[:1]:1}{number:4}    "
            f"{x:8.3f}{y:8.3f}{z:8.3f}{residue in shares_mev:6.2f}{share:z6.1f}{element.upper():>12}"
        )
    return "\n".join([*lines, "END", ""])
