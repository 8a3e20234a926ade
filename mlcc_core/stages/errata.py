"""The changes to the package that have made stored results wrong.

An erratum's name enters the key of each store that it applies to, and so of every store made from that
one. Those are computed again, and all others stay. Once released, an entry is never changed or removed.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from mlcc_core.model.options import ReferenceOptions
from mlcc_core.model.records import Cluster
from mlcc_core.settings.method import ResolvedMethod
from mlcc_core.stages.graph import STAGES

Errata = dict[str, list[str]]  # names, by stage


class Erratum(NamedTuple):
    name: str
    stage: str  # a stage that contains it, as `pilot` does, is corrected with it
    applies: Callable[[Any, Cluster], bool]  # to that stage's options, and the cluster without its levels


def _froze_by_order(options: ReferenceOptions, cluster: Cluster) -> bool:
    if not options.frozen_core or set(cluster.elements) <= {"H", "He", "B", "C", "N", "O", "F", "S", "Cl"}:
        return False
    from mlcc_core.reference.frozen_core import levels_may_cross

    return levels_may_cross(cluster)


def _lost_diffuse_pairs(options: ReferenceOptions, cluster: Cluster) -> bool:
    """From 16 carbon atoms with diffuse functions on, the error reached a tenth of a hartree."""
    atoms = zip(cluster.elements, cluster.basis, cluster.atoms_in("frozen"), strict=True)
    bases = [basis for element, basis, frozen in atoms if element == "C" and not frozen]
    if options.algorithm != "fast" or len(bases) < 16:
        return False
    from mlcc_core.basis.molecule import build_atom

    carbons = {basis: build_atom("C", basis, "", False) for basis in set(bases)}
    widest = {basis: min(min(atom.bas_exp(k)) for k in range(atom.nbas)) for basis, atom in carbons.items()}
    return sum(widest[basis] < 0.08 for basis in bases) >= 16


ERRATA = [
    # The frozen core was the lowest orbitals, among which another element's valence can lie.
    Erratum("core_by_character", "reference", _froze_by_order),
    # Nearly dependent AOs magnified the fit's neglected pairs, which could bind spurious orbitals.
    Erratum("magnified_pairs", "reference", _lost_diffuse_pairs),
    # An active space that was sized by a tolerance could lack a state, or miss the tolerance.
    Erratum("sized_by_tolerance", "partition", lambda options, cluster: options.tolerance_ev is not None),
]


def errata_of(method: ResolvedMethod, cluster: Cluster) -> Errata:
    found: Errata = {}
    for erratum in ERRATA:
        corrected = STAGES[erratum.stage]
        options = corrected.options(method) if corrected.options else None
        if corrected.applies(method) and erratum.applies(options, cluster):
            for stage in STAGES.values():
                if erratum.stage in (stage.name, *stage.contains):
                    found.setdefault(stage.name, []).append(erratum.name)
    return found
