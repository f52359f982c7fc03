"""The coefficients of Dormand and Prince's 8(5,3) method, taken from SciPy and arranged as rows of stage weights."""

import numpy as np
from scipy.integrate import DOP853

STAGES = 12

# Row k gives the point of stage k. Row 12 is the step's result; rows 13 to 15 serve the interpolant only.
WEIGHTS = np.zeros((16, 16))
WEIGHTS[:STAGES, :STAGES] = DOP853.A
WEIGHTS[STAGES, :STAGES] = DOP853.B
WEIGHTS[STAGES + 1 :] = DOP853.A_EXTRA

ERRORS = np.array([DOP853.E5, DOP853.E3])

# The interpolant is s(D0 + (1-s)(D1 + s(D2 + ...))) at the fraction s of a step.
_change, _first, _last = WEIGHTS[STAGES], np.eye(16)[0], np.eye(16)[STAGES]
DENSE = np.vstack([_change, _first - _change, 2 * _change - _first - _last, DOP853.D])
