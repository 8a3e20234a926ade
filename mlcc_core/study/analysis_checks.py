"""What the analysis will need of the user's files, checked before any calculation."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from mlcc_core.model.errors import InputError
from mlcc_core.settings.study import Study
from mlcc_core.study.preflight import starting_at


def check_analysis(study: Study, calculations: Sequence[Mapping], cache: Path) -> None:
    """Every descriptor can be measured, and compared systems have bands in common."""
    if not (study.comparisons or study.analysis.descriptors):
        return
    # These load PySCF and SciPy, which most studies are spared.
    from mlcc_core.basis.periodic_table import formula
    from mlcc_core.snapshots import Snapshots
    from mlcc_core.snapshots.descriptors import measure

    formulas = {}
    for system in study.systems:
        fit = (item for item in calculations if item["system"] == system.name and item["phase"] != "gas")
        if not (first := next((item for item in fit if item["store"]), None)):
            continue
        snapshots = Snapshots(starting_at(system, first["frame"]), cache)
        bare = snapshots.cut(first["frame"], study.method_named(first["method"]), "vacuum")
        elements = (bare.elements[atom] for atom in bare.solute_nuclei.nonzero()[0])
        formulas[system.name] = formula(element for element in elements if element != "H")
        for descriptor in study.analysis.descriptors_of(system.name):
            measure(snapshots.molecules(first["frame"]), descriptor)
    for start, end in (comparison.pair for comparison in study.comparisons):
        if len({formulas.get(start), formulas.get(end)} - {None}) > 1 and not _share_a_band(
            study, start, end
        ):
            raise InputError(
                f"comparisons: the solute's heavy atoms are {formulas[start]} in {start} and {formulas[end]} "
                f"in {end}, so their bands cannot be matched. Select the same solute, or name the band for "
                "both under `analysis.bands`, as in `{name: lowest, root: 1}`."
            )


def _share_a_band(study: Study, *systems: str) -> bool:
    """The numbers in a `merge` mean other transitions in another solute."""
    bands = [band for band in study.analysis.bands if not band.merge]
    first, second = ({band.label for band in bands if band.system in (None, system)} for system in systems)
    return bool(first & second)
