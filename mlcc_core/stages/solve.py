"""The coupled cluster states. This store is a Result, and needs none of the stores before it."""

import time
from contextlib import suppress
from dataclasses import replace
from functools import partial
from operator import attrgetter
from pathlib import Path

import numpy as np

from mlcc_core.active_space.truncation import solve_truncated
from mlcc_core.cc.solve import solve
from mlcc_core.model.embedding import PARTS, SolventResponse
from mlcc_core.model.options import SolveOptions
from mlcc_core.model.records import HARTREE_EV, Array, Cluster, Partition, Reference, Solution
from mlcc_core.model.result import TIMED_STEPS, Dipoles, Result, RotatoryStrengths, Triplets
from mlcc_core.properties.character import describe_states
from mlcc_core.properties.dipoles import centre_of_charge, dipole_moments
from mlcc_core.properties.moments import (
    gauge_warnings,
    oscillator_strengths,
    position_operator,
    rotatory_strengths,
)
from mlcc_core.stages.levels import with_levels
from mlcc_core.storage import store
from mlcc_core.storage.checkpoints import Checkpoints
from mlcc_core.storage.vectors import open_vectors

QUICK_SECONDS = 30  # the checkpoints of a quicker solve are not worth their files


def run(
    snapshot: Path,
    reference: Path,
    cholesky: Path,
    partition: Path,
    output: Path,
    levels: list[str],
    options: SolveOptions,
    memory: int,
    checkpoints: Path | None = None,
    keep_checkpoints: bool = False,
    follow: str = "",
    searches: list[str] | None = None,
    bare_searches: list[str] | None = None,
) -> None:
    """The small `checkpoints` outlast the stage, for a later one with more states; the large if asked.

    `follow` is a band of the pilot frames' `searches` in solution and `bare_searches` in vacuum.
    """
    begun, inherits = time.perf_counter(), bool(checkpoints and checkpoints.exists())
    with store.recording_failure(output):
        cluster = with_levels(store.read(snapshot, Cluster), levels)
        state = store.read(reference, Reference)
        vectors = open_vectors(cholesky)
        spaces = store.read(partition, Partition)
        responds = cluster.responds and options.solvent_response and options.states + options.triplets > 0
        with_densities = responds or (options.dipoles and not options.states)
        of_solver = replace(options, oscillator_strengths=options.needs_densities)
        arguments = vectors, state, spaces, of_solver, memory, Checkpoints(checkpoints), with_densities
        solver = partial(solve_truncated if options.truncation_ev else solve, *arguments)
        if follow and searches:
            from mlcc_core.stages.following import band_character, solve_following  # which loads the analysis

            band, doubts = band_character(follow, searches, bare_searches or [], cluster, state)
            solution = solve_following(solver, band)
            solution.warnings.extend(doubts)
        else:
            solution = solver()
        start = time.perf_counter()
        excited = [item for item in (solution, solution.triplets) if item and len(item.excitation_energies)]
        excited, responses, reorganization_ev = _in_solvent(cluster, state, excited, options)
        in_solvent = {"solvent_response": time.perf_counter() - start} if any(responses) else {}
        characters = [describe_states(cluster, state, item) for item in excited]
        singlets, response, character, triplets = solution, None, None, None
        if options.states:
            singlets, response, character = excited[0], responses[0], characters[0]
        if solution.triplets:
            last = excited[-1]
            arrays = last.excitation_energies, last.singles_weights, last.active_shares
            triplets = Triplets(*arrays, characters[-1], responses[-1])
        strengths, dipoles, rotatory = _moments(cluster, state, singlets, response, options)
        earlier = {"reference": reference, "cholesky": cholesky, "orbitals": partition}
        seconds = {step: store.attributes(path)["seconds"] for step, path in earlier.items()}
        records = (cluster, state, spaces, singlets, *excited, *responses, *characters, dipoles, rotatory)
        truncations = [item.truncation for item in (solution, solution.triplets) if item and item.truncation]
        truncation = max(truncations, key=attrgetter("error_ev"), default=None)
        errors = (spaces.truncation_error_ev, truncation.error_ev if truncation else None)
        known = [error for error in errors if error is not None]
        result = Result(
            cluster=cluster,
            reference_energy_hartree=state.energy,
            correlation_energy_hartree=solution.correlation_energy,
            excitation_energies_hartree=singlets.excitation_energies,
            oscillator_strengths=strengths,
            singles_weights=singlets.singles_weights,
            active_shares=singlets.active_shares,
            character=character,
            orbitals=spaces.sizes,
            n_ao=len(state.coefficients),
            n_cholesky=len(vectors),
            cholesky_error=store.attributes(cholesky)["largest_error"],
            seconds=dict.fromkeys(TIMED_STEPS, 0.0) | seconds | solution.seconds | in_solvent,
            iterations={"reference": state.iterations} | solution.iterations,
            warnings=list(dict.fromkeys(text for record in records if record for text in record.warnings)),
            truncation_error_ev=sum(known) if known else None,
            truncation=truncation,
            solvent_response=response,
            triplets=triplets,
            dipoles=dipoles,
            rotatory_strengths=rotatory,
            process="emission" if options.emission else "absorption",
            reorganization_energy_ev=reorganization_ev,
        )
        store.write(output, result)
    if not keep_checkpoints:
        Checkpoints(checkpoints).remove_large()
        if checkpoints and not inherits and time.perf_counter() - begun < QUICK_SECONDS:
            Checkpoints(checkpoints).remove()
            with suppress(OSError):
                checkpoints.parent.rmdir()  # the frame's folder, if that leaves it empty


def _in_solvent(
    cluster: Cluster, reference: Reference, solutions: list[Solution], options: SolveOptions
) -> tuple[list[Solution], list[SolventResponse | None], float | None]:
    """The corrected `solutions`, their responses, and for emission the continuum's reorganisation energy."""
    if not (reference.polarization and solutions):
        return solutions, [None] * len(solutions), None
    # These load Numba and SciPy, which other clusters are spared.
    from mlcc_core.properties.equilibrium import relax_continuum
    from mlcc_core.properties.leakage import check_leakage
    from mlcc_core.properties.solvent_response import solvent_response

    for solution in solutions:
        check_leakage(cluster, reference, solution, reference.polarization.potential)
    if not options.solvent_response:
        return solutions, [None] * len(solutions), None
    responses = [solvent_response(cluster, reference, item, options.dispersion) for item in solutions]
    reorganization_ev = None
    if options.emission and cluster.continuum:
        energies = solutions[0].excitation_energies + _corrections(responses[0])
        relaxation = relax_continuum(cluster, reference, solutions, energies)
        for response, shares in zip(responses, relaxation.shares, strict=True):
            response.shares[:, PARTS.index("state_specific")] += shares
        responses[0].warnings.extend(relaxation.warnings)
        reorganization_ev = HARTREE_EV * relaxation.reorganization_energy
    corrected: list[Solution] = []
    ordered: list[SolventResponse | None] = []
    for solution, response in zip(solutions, responses, strict=True):
        shifted, order = solution.shifted(_corrections(response))
        corrected.append(shifted)
        ordered.append(replace(response, shares=response.shares[order]))
    return corrected, ordered, reorganization_ev


def _corrections(response: SolventResponse) -> Array:
    """What it adds to the model's excitation energies."""
    return response.shares[:, 2:].sum(axis=(1, 2))


def _moments(
    cluster: Cluster,
    reference: Reference,
    singlets: Solution,
    response: SolventResponse | None,
    options: SolveOptions,
) -> tuple[Array, Dipoles | None, RotatoryStrengths | None]:
    """The oscillator strengths, and what else is asked for."""
    strengths, rotatory = np.full(len(singlets.excitation_energies), np.nan), None
    if options.oscillator_strengths:
        strengths = oscillator_strengths(singlets, position_operator(cluster, reference))
    if options.rotatory_strengths:
        assert singlets.densities
        energies = singlets.excitation_energies - (_corrections(response) if response else 0.0)
        gauges = rotatory_strengths(
            cluster, reference, singlets.densities, energies, centre_of_charge(cluster)
        )
        rotatory = RotatoryStrengths(*gauges, gauge_warnings(*gauges))
    return strengths, dipole_moments(cluster, reference, singlets) if options.dipoles else None, rotatory
