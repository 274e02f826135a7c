import numpy as np

from .._utils.typing import Floats

class Proposer:
    def __init__(
        self,
        points: Floats,
        anchor_cdf: Floats,
        scales: Floats,
        cov: Floats,
        thickness: float,
        llc: bool,
        rng: np.random.Generator,
    ) -> None: ...
    def fresh(self, count: int, room: int) -> Floats: ...
    def vary(self, atoms: Floats) -> None: ...
