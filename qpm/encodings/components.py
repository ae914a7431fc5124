"""The top singular vectors of a database, for `--components`."""

import numpy as np

from qpm.errors import InputError
from qpm.text import counted

# With this many spare directions the sketch spans all of a small matrix, and is then exact.
_OVERSAMPLES = 256


def top_directions(rows: np.ndarray, count: int) -> np.ndarray:
    """Return the `count` leading right singular vectors as rows; the same ones on every run."""
    most = min(rows.shape)
    if isinstance(count, bool) or not isinstance(count, int | np.integer) or count < 1:
        raise InputError(f"--components: expected a whole number of at least 1, got {count!r}")
    if count > most:
        raise InputError(
            f"--components {count} is too large: {counted(len(rows), 'item')} of "
            f"{counted(rows.shape[1], 'value')} have at most {most}. Ask for {most} or fewer."
        )
    if np.iscomplexobj(rows):
        # scikit-learn takes complex data only in its newest versions.
        return np.linalg.svd(rows, full_matrices=False)[2][:count]
    from sklearn.utils.extmath import randomized_svd

    spare = min(_OVERSAMPLES, most - count)
    return randomized_svd(rows, int(count), n_oversamples=spare, n_iter=4, random_state=0)[2]
