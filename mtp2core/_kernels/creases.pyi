from .._typing import Floats, Indices
from .envelope import Envelope

def follow(tent: Envelope, values: Floats, edges: Indices) -> tuple[Floats, Floats]: ...
