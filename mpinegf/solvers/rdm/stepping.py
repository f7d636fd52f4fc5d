"""A Runge-Kutta step of fifth order, with the six stages of Tsitouras (2011).

A method of one step suits purification, which makes the state jump after every step.
"""

from collections.abc import Callable

import numpy as np

#: For each stage after the first, and then for the step, the weights of the slopes so far.
_WEIGHTS = (
    (0.161,),
    (-0.008480655492356989, 0.335480655492357),
    (2.8971530571054935, -6.359448489975075, 4.3622954328695815),
    (5.325864828439257, -11.748883564062828, 7.4955393428898365, -0.09249506636175525),
    (
        *(5.86145544294642, -12.92096931784711, 8.159367898576159),
        *(-0.071584973281401, -0.028269050394068383),
    ),
    (
        *(0.09646076681806523, 0.01, 0.4798896504144996),
        *(1.379008574103742, -3.290069515436081, 2.324710524099774),
    ),
)
STAGES = len(_WEIGHTS)
#: The vectors that a step needs: the state, the slopes, and the state at a stage.
VECTORS = STAGES + 2


def take_step(vectors: np.ndarray, rate: Callable[[float, int, int], None], span: float) -> None:
    """Advance the first of the `VECTORS`, shape (VECTORS, n) complex, by a span of time.

    `rate(share, source, target)` sets the vector number `target` to the derivative of the vector
    number `source`, at that share of the span. In the end the last vector equals the first.
    """
    real, share = vectors.view(float), 0.0
    for stage, weights in enumerate(_WEIGHTS):
        rate(share, VECTORS - 1 if stage else 0, 1 + stage)
        np.dot([1.0, *(span * each for each in weights)], real[: stage + 2], out=real[-1])
        share = min(sum(weights), 1.0)
    vectors[0] = vectors[-1]
