"""All the states of one pilot frame, among which a study finds the band that its frames then follow.

Like a pilot of the active space, it makes its own reference and vectors.
"""

from mlcc_core.stages.whole import run

__all__ = ["run"]
