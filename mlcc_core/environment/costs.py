"""The work and memory of a responding solvent, estimated before it is computed.

Operations are those of a large matrix multiplication that would take as long, as in `cc.costs`.
"""

from mlcc_core.model.records import Cluster
from mlcc_core.runtime.memory import MB

LIBRARIES = 250 * MB  # Numba and SciPy, on the run that compiles the kernels
BYTES_PER_SITE = 25_000  # its near pairs, and its share of the grid
SURFACE_MATRICES = 1.5
BYTES_PER_STATE_AO_PAIR = 1000
STATES_PER_PASS = 4  # of the response, over the integrals
SMALLEST_SURFACE, POINTS_PER_AREA = 1500, 12  # the area is the number of centres to the power ⅔
START = 6e10
PER_SITE, PER_SITE_PAIR, PER_SITE_AO = 6e6, 2000, 2.5e5  # in the whole SCF
PER_STATE_POINT, PER_AO_CUBED = 1.5e7, 8000
PER_SPECIES_AO_CUBED, BYTES_PER_SPECIES_AO_CUBED = 1e6, 40
LEAST_SPECIES_BYTES, MOST_SPECIES_BYTES = 250 * MB, 4000 * MB  # beyond the second, PySCF uses the disk


def count_sites(cluster: Cluster) -> int:
    return sum(len(part.elements) for part in (cluster.fragments, cluster.potential) if part)


def count_surface_points(cluster: Cluster) -> int:
    centres = count_sites(cluster) + len(cluster.charge_values) + len(cluster.elements)
    return max(SMALLEST_SURFACE, round(POINTS_PER_AREA * centres ** (2 / 3))) if cluster.continuum else 0


def new_species(cluster: Cluster) -> dict[str, int]:
    """The rough number of AOs of each species whose parameters have yet to be computed, by their file."""
    if not cluster.fragments:
        return {}
    from mlcc_core.environment.library import is_known
    from mlcc_core.environment.potential import copies_by_species

    return {
        graph.file_name: 22 * len(graph.elements) - 14 * graph.elements.count("H")
        for graph in copies_by_species(cluster.fragments)
        if not is_known(graph)
    }


def memory(cluster: Cluster) -> int:
    """Of the reference and of the response alike."""
    if not cluster.responds:
        return 0
    surface = round(8 * SURFACE_MATRICES * count_surface_points(cluster) ** 2)
    species = [
        min(LEAST_SPECIES_BYTES + BYTES_PER_SPECIES_AO_CUBED * n**3, MOST_SPECIES_BYTES)
        for n in new_species(cluster).values()
    ]
    return LIBRARIES + max([BYTES_PER_SITE * count_sites(cluster) + surface, *species])


def reference_operations(cluster: Cluster, n_ao: int) -> float:
    if not cluster.responds:
        return 0.0
    sites, surface = count_sites(cluster), count_surface_points(cluster)
    per_point = PER_SITE + PER_SITE_PAIR * sites + PER_SITE_AO * n_ao
    return START + (sites + surface) * per_point + surface**3


def species_operations(cluster: Cluster) -> dict[str, float]:
    return {name: PER_SPECIES_AO_CUBED * n**3 for name, n in new_species(cluster).items()}


def response_memory(cluster: Cluster, n_ao: int, states: int) -> int:
    """The integrals of the states' natural transition orbitals come on top."""
    return memory(cluster) + BYTES_PER_STATE_AO_PAIR * min(states, STATES_PER_PASS) * n_ao**2


def response_operations(cluster: Cluster, n_ao: int, states: int) -> float:
    sites, surface = count_sites(cluster), count_surface_points(cluster)
    return START + PER_AO_CUBED * n_ao**3 + PER_STATE_POINT * states * (sites + surface) + surface**3
