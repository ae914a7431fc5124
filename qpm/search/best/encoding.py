"""What the shots of `best` need of the circuits that they run on."""

from typing import Protocol

import numpy as np
from pennylane.operation import Operator

from qpm.circuits import Block


class BlockEncoding(Protocol):
    """A circuit W that holds one number for each slot, on the diagonal of a block.

    The index wires come first, and the match wires are all the others.
    """

    @property
    def items(self) -> np.ndarray:
        """The user's number for the item in each slot."""

    @property
    def addresses(self) -> np.ndarray:
        """The value of the index register for each slot."""

    @property
    def qubits(self) -> int:
        """The number of wires."""

    @property
    def index_wires(self) -> tuple[int, ...]:
        """The wires that hold an address."""

    @property
    def match_wires(self) -> tuple[int, ...]:
        """The wires that read 0 in the block."""

    @property
    def spread_cnots(self) -> int:
        """The CNOTs of `spread`."""

    @property
    def signal_cnots(self) -> int:
        """The CNOTs of `signal`."""

    @property
    def shown(self) -> np.ndarray:
        """Each slot's singular value, in closed form. Only the `analytic` device may read it."""

    def spread(self) -> Operator:
        """Return the gates that spread the index register evenly over the addresses."""

    def signal(self) -> Block:
        """Return W."""
