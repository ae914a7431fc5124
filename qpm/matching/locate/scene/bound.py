"""The bound that ties what the scene loader shows to a window's true overlap.

Let a window's contrast be `rho` times its band's, and let its overlap be c. With the gain g its
phases less the template's have the mean square `(g D)^2`, where `D^2 = rho^2 + 1 - 2 rho c`. On
`[0, pi^2]`, `cos(sqrt(x))` lies above its tangents, so by Jensen's inequality

    |z| >= cos(g D).

Under `frqi` the overlap is itself a mean cosine, and the same holds for `D = arccos c` and g >= 1.
"""

from dataclasses import dataclass
from math import pi

import numpy as np

from qpm.matching.locate.pictures import Pictures, nothing_to_search
from qpm.matching.locate.scene.circuit import Band, Registers
from qpm.matching.locate.scene.contrast import contrast, window_contrasts
from qpm.search.results import TIE

# Room in D for rounding, in the contrasts and in the phases of nearly flat windows.
_ROUNDING = 1e-4
_LEAST_DISTANCE = 0.01
_LARGEST_PHASE = 1e300
# The multiplications and divisions that `tune` makes for each window.
_TUNING = 6


@dataclass(frozen=True, eq=False)
class Tuned:
    """A band in which every window that reaches its threshold shows `level` or more."""

    band: Band
    level: float


class SceneLoader:
    """Makes the bands of one scene and one template. It never sets a window against the template.

    Attributes:
        windows: The numbers of the windows that are not blank.
        octaves: The logarithm of each one's contrast over the template's.
        faintest: The lowest threshold at which the bound still says something.
        multiplications: Those so far in which the scene met anything of the template: its mask, its
            contrast, or a threshold that a check of it set.
    """

    def __init__(self, pictures: Pictures) -> None:
        self.pictures = pictures
        self.registers = Registers(pictures)
        self.faintest = 0.02 if pictures.encoding.keeps_brightness else 0.0
        contrasts, self.multiplications = window_contrasts(pictures)
        self.windows = np.flatnonzero(contrasts)
        if not len(self.windows):
            raise nothing_to_search(pictures)
        self._contrasts = contrasts[self.windows]
        kept = pictures.template[pictures.mask]
        own = contrast(kept.reshape(1, -1), pictures.encoding)[0]
        self.multiplications += len(self.windows)
        self.octaves = np.log2(self._contrasts) - np.log2(own)
        template = np.where(pictures.mask[..., None], pictures.template, kept.flat[0])
        self._scene, self._template = pictures.scene, template / own
        if (scale := pictures.encoder.scale) is not None:
            self.multiplications += self._scene.size  # the white is that of both pictures
            both = self._scene, self._template
            self._scene, self._template = (pi / 2 * (x / scale.white).clip(0, 1) for x in both)

    def ceilings(self) -> dict[int, float]:
        """Return, for each sign of the template that counts, the most overlap that it can have.

        `amplitude` is sign-blind, so negative values let the template's negative match too.
        """
        if self.pictures.encoding.removes_mean or self.pictures.encoding.keeps_brightness:
            return {1: 1.0}
        if self._scene.min() < 0:
            return {1: 1.0, -1: 1.0}
        below = np.minimum(self._template[self.pictures.mask], 0)
        return {1: 1.0} | ({-1: float(np.sqrt((below**2).mean()))} if below.any() else {})

    def tune(
        self, members: np.ndarray, thresholds: np.ndarray, angle: float, sign: int = 1
    ) -> Tuned:
        """Return the band of `windows[members]`, with the gain that puts its level at `cos(angle)`.

        Each window is damped until its own bound, at its own threshold, is that level.
        """
        contrasts, overlaps = self._contrasts[members], thresholds - TIE
        middle = np.sqrt(contrasts.min()) * np.sqrt(contrasts.max())
        frqi, ratios = self.pictures.encoding.keeps_brightness, contrasts / middle
        squares = (ratios - 1) ** 2 + 2 * ratios * (1 - overlaps)
        distances = _ROUNDING + (np.arccos(overlaps) if frqi else np.sqrt(squares))
        gain = max(float(frqi), angle / max(distances.max(), _LEAST_DISTANCE))
        bounds = np.cos(gain * distances)
        level = float(bounds.min())
        # Only pixels outside the band's windows can overflow, and their phases do not matter.
        with np.errstate(over="ignore"):
            phases = (self._scene / middle * gain).clip(-_LARGEST_PHASE, _LARGEST_PHASE)
        weights = np.ones(len(members)) if frqi else level / bounds
        template = sign * gain * self._template
        self.multiplications += _TUNING * len(members) + phases.size + template.size
        return Tuned(Band(self.registers, self.windows[members], phases, template, weights), level)
