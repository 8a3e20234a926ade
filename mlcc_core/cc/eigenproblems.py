"""The Jacobians as the solvers see them: products of flat vectors, a few at a time.

`EffectiveProblem` serves CCS, MLCC2 and ADC(2), with the effective singles Jacobian of Hättig and Weigend,
J. Chem. Phys. 113, 5154 (2000). `DoublesProblem` serves MLCCSD, and has the same methods.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from mlcc_core.cc.ccsd_jacobian import CCSDJacobian
from mlcc_core.cc.correction import Correction
from mlcc_core.cc.doubles import PerturbativeDoubles
from mlcc_core.cc.jacobian import EffectiveJacobian, SharedTerms
from mlcc_core.cc.preconditioner import Preconditioner, SingleHoleStates
from mlcc_core.cc.space import Packing, TripletPacking
from mlcc_core.cc.tensors import batches, spin_adapted
from mlcc_core.model.records import Array
from mlcc_core.solvers.davidson import davidson
from mlcc_core.solvers.diis import find_root
from mlcc_core.solvers.nonlinear_davidson import nonlinear_davidson
from mlcc_core.solvers.ritz import Goal, Roots
from mlcc_core.solvers.sums import long_dot
from mlcc_core.storage.checkpoints import Checkpoint


@dataclass(frozen=True)
class Amplitudes:
    """Singles, and a function that gives the doubles for a batch of their first occupied index."""

    singles: Array
    rows: Callable[[slice], Array]


class EffectiveProblem:
    def __init__(
        self,
        shared: SharedTerms,
        holes: SingleHoleStates,
        core: Sequence[int],
        trials: int,
        correction: Correction | None = None,
        kind: type[EffectiveJacobian] = EffectiveJacobian,
    ) -> None:
        self.shared, self.trials, self.correction = shared, trials, correction
        self.jacobian = kind(shared, core)
        self.packing = Packing(shared.space, core=core)
        self.precondition = holes.solve

    def multiply(self, side: str, vectors: Array, frequencies: Array) -> tuple[Array, Array]:
        """The products and their slopes."""
        product = self.jacobian.right if side == "right" else self.jacobian.left
        images, slopes = np.empty_like(vectors), np.empty(len(vectors))
        for m in batches(len(vectors), self.trials):
            singles = self.packing.singles(vectors[m])
            sigma, slopes[m] = product(singles, frequencies[m])
            if self.correction:
                sigma += self.correction.times(side, singles)
            images[m] = self.packing.pack_singles(sigma)
        return images, slopes

    def solve(self, side: str, guess: Array, values: Array, goal: Goal) -> Roots:
        """The lowest roots on the `right` or `left`, from a `guess` and its `values`."""
        multiply, guess = partial(self.multiply, side), guess.astype(self.shared.dtype)
        return nonlinear_davidson(multiply, self.precondition, guess, values, goal)

    def multipliers(self, threshold: float, checkpoint: Checkpoint) -> tuple[Amplitudes, int]:
        """The solution of Aᵀ t̄ = -η, and the number of iterations."""

        def residual(vector: Array) -> Array:
            return self.jacobian.left(self._singles(vector)[None], np.zeros(1), energy=True)[0].ravel()

        precondition = partial(self.precondition, shift=0.0)
        guess = 2 * self.packing.pack_singles(self.shared.ground.t1)
        scratch = self.shared.vectors.scratch
        vector, iterations = find_root(
            residual, precondition, guess, threshold, scratch, "multipliers", checkpoint=checkpoint
        )
        singles = self._singles(vector)
        return _left(singles, self.jacobian.left_doubles(singles, 0.0, energy=True)), iterations

    def left_guess(self, right_vectors: Array) -> Array:
        return right_vectors

    def right_amplitudes(self, vector: Array, value: float) -> Amplitudes:
        singles = self._singles(vector)
        return Amplitudes(singles, self.jacobian.right_doubles(singles, value).rows)

    def left_amplitudes(self, vector: Array, value: float) -> Amplitudes:
        singles = self._singles(vector)
        return _left(singles, self.jacobian.left_doubles(singles, value))

    def singles_weights(self, roots: Roots) -> Array:
        """The share of single excitations in the norm of each R|HF⟩."""
        assert roots.slopes is not None
        return 1 / (1 + roots.slopes)

    def _singles(self, vector: Array) -> Array:
        return self.packing.singles(vector).astype(self.shared.dtype)


def _left(singles: Array, doubles: PerturbativeDoubles) -> Amplitudes:
    return Amplitudes(singles, lambda i: doubles.spin.dual(doubles.rows(i)))


def doubles_packing(shared: SharedTerms, core: Sequence[int]) -> Packing:
    s = shared.space
    return (TripletPacking if shared.spin.triplet else Packing)(s, s.o, s.v, core)


class DoublesProblem:
    def __init__(
        self,
        jacobian: CCSDJacobian,
        holes: SingleHoleStates,
        core: Sequence[int],
        trials: int,
        correction: Correction | None = None,
    ) -> None:
        self.shared, self.jacobian, self.trials = jacobian.shared, jacobian, trials
        self.correction = correction
        self.packing = doubles_packing(self.shared, core)
        self.precondition = Preconditioner(holes, self.packing, self.shared.gaps)

    def multiply(self, side: str, vectors: Array) -> Array:
        product = self.jacobian.right if side == "right" else self.jacobian.left
        images = np.empty_like(vectors)
        for m in batches(len(vectors), self.trials):
            singles, doubles = product(
                self.packing.singles(vectors[m]), [self.packing.doubles(vector) for vector in vectors[m]]
            )
            if self.correction:
                singles += self.correction.times(side, self.packing.singles(vectors[m]))
            for row in reversed(range(len(singles))):
                images[m][row] = self.packing.pack(singles[row], doubles.pop())
        return images

    def solve(self, side: str, guess: Array, values: Array, goal: Goal) -> Roots:
        """The lowest roots on the `right` or `left`. The `guess` is overwritten."""
        multiply, guess = partial(self.multiply, side), guess.astype(self.shared.dtype, copy=False)
        return davidson(multiply, self.precondition, guess, goal, self.shared.vectors.scratch, self.trials)

    def multipliers(self, threshold: float, checkpoint: Checkpoint) -> tuple[Amplitudes, int]:
        """The solution of Aᵀ t̄ = -η, and the number of iterations."""
        gradient = self.packing.pack(*self.jacobian.energy_gradient())

        def residual(vector: Array) -> Array:
            return self.multiply("left", vector[None])[0] + gradient

        guess = 2 * self.packing.pack(self.shared.ground.t1, spin_adapted(self.jacobian.x2))
        guess, scratch = guess.astype(self.shared.dtype), self.shared.vectors.scratch
        vector, iterations = find_root(
            residual, self.precondition, guess, threshold, scratch, "multipliers", checkpoint=checkpoint
        )
        return self.left_amplitudes(vector, 0.0), iterations

    def left_guess(self, right_vectors: Array) -> Array:
        """The left vectors that a Hermitian theory would have."""
        guess, packing = np.empty_like(right_vectors), self.packing
        for left, right in zip(guess, right_vectors, strict=True):
            left[:] = packing.pack(packing.singles(right), self.shared.spin.dual(packing.doubles(right)))
        return guess

    def right_amplitudes(self, vector: Array, value: float) -> Amplitudes:
        doubles = self.packing.doubles(vector)
        return Amplitudes(self.packing.singles(vector), lambda i: doubles[..., i, :, :, :])

    left_amplitudes = right_amplitudes

    def singles_weights(self, roots: Roots) -> Array:
        """The share of single excitations in the norm of each R|HF⟩."""
        singles = np.square(roots.vectors[:, : self.packing.n_singles]).sum(axis=1)
        return singles / [long_dot(self.left_guess(vector[None])[0], vector) for vector in roots.vectors]


Problem = EffectiveProblem | DoublesProblem
