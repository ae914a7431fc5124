"""Types that several packages share."""

import numpy as np

Arrays = dict[str, np.ndarray]
Pairs = tuple[tuple[int, int], ...]
