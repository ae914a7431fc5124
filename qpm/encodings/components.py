"""The top singular vectors of a database, for `components`."""

import numpy as np

from qpm.common.errors import InputError
from qpm.common.text import counted
from qpm.common.validation import whole

# With this many spare directions the randomised SVD of a small matrix is exact.
_OVERSAMPLES = 256


def top_directions(rows: np.ndarray, count: int) -> np.ndarray:
    """Return the `count` leading right singular vectors as rows; the same ones on every run."""
    count, most = whole("components", count, 1), min(rows.shape)
    if count > most:
        raise InputError(
            f"`components={count}` is too large: {counted(len(rows), 'item')} of "
            f"{counted(rows.shape[1], 'value')} have at most {most}. Ask for {most} or fewer."
        )
    if np.iscomplexobj(rows):
        # scikit-learn takes complex data only in its newest versions.
        return np.linalg.svd(rows, full_matrices=False)[2][:count]
    from sklearn.utils.extmath import randomized_svd

    spare = min(_OVERSAMPLES, most - count)
    return randomized_svd(rows, count, n_oversamples=spare, n_iter=4, random_state=0)[2]
