"""Defect correction: Stetter, Numer. Math. 29, 425 (1978).

A cheap model takes most steps towards the root of a costly residual. What the model lacked at the last true
residual is added to it as a constant, and so the DIIS history of the model outlasts each correction.
"""

import logging
from collections import deque
from collections.abc import Callable

import numpy as np

from mlcc_core.model.records import Array
from mlcc_core.solvers.diis import DIIS, HISTORY
from mlcc_core.solvers.sums import long_norm
from mlcc_core.storage.checkpoints import Checkpoint

log = logging.getLogger(__name__)

REDUCTION = 0.01  # of the residual between corrections: about the model's own error
LEAST_PROGRESS = 0.3  # from one correction to the next, without which the model is given up


def approach_root(
    residual: Callable[..., Array],
    model: Callable[[Array], Array],
    precondition: Callable[[Array], Array],
    vector: Array,
    threshold: float,
    name: str,
    checkpoint: Checkpoint,
) -> tuple[Array, int, bool]:
    """The best vector, the number of true residuals, and whether the last is below `threshold`.

    `residual` is told whether its call is likely to be the `last`. `precondition` must be linear. The
    checkpoint is that of `find_root`, which can go on from the vector.
    """
    if saved := checkpoint.load():
        vector = saved["vector"].astype(vector.dtype)
    history: deque[tuple[Array, Array]] = deque(maxlen=HISTORY)
    iteration, previous, left, best = 0, np.inf, np.inf, vector
    while True:
        iteration, error = iteration + 1, residual(vector, last=left < threshold)
        norm = long_norm(error)
        log.info("%s: iteration %d, residual %.1e", name, iteration, norm)
        if not norm < LEAST_PROGRESS * previous and not norm < threshold:
            return vector if norm < previous else best, iteration, False
        checkpoint.offer({"vector": vector, "exact": False}.copy, always=norm < threshold)
        if norm < threshold:
            return vector, iteration, True
        if not history:
            modelled = model(vector)
            history.append((vector, precondition(modelled)))
        defect, previous, best = error - modelled, norm, vector
        shift = precondition(defect)
        for _ in range(HISTORY):
            diis = DIIS(HISTORY)
            for earlier, step in history:
                vector = diis.extrapolate(earlier - step - shift, step + shift)
            modelled = model(vector)
            history.append((vector, precondition(modelled)))
            left = long_norm(modelled + defect)
            log.info("%s: the model's residual is %.1e", name, left)
            if not left > max(REDUCTION * norm, threshold / 2):
                break
