"""A study's distribution, which must be the same one in its file and on every worker."""

import uuid
from typing import Any

from ._draws import fingerprint_of, recorded_generator
from ._pickling import LazyPickle
from ._results import Path, Row

_verified: set[uuid.UUID] = set()  # the sources that this process has checked


class CheckedTruth:
    """A distribution, with the `generator` that drew the file's `rows`, and its `fingerprint`.

    It refuses a file whose rows of this name come from another distribution.
    """

    def __init__(self, name: str, truth: Any, rows: list[Row], path: Path) -> None:
        self._name = name
        self.pickled = LazyPickle(truth, f"the distribution {name!r}")

        recorded = {row["fingerprint"] or "" for row in rows if row["distribution"] == name}
        try:
            self.generator = recorded_generator(name, truth, recorded)
        except ValueError as error:
            raise ValueError(f"{path} cannot be resumed: {error}") from None
        self.fingerprint = fingerprint_of(name, truth, self.generator)
        if not recorded <= {self.fingerprint, self.fingerprint.partition("-")[0]}:
            raise ValueError(
                f"{path} holds rows made with another distribution named {name!r}, which draws "
                "alike but has another logpdf: restore that, or choose another file name"
            )

        # One that draws from fresh entropy has nothing for a worker to match.
        self._repeatable = self.fingerprint == fingerprint_of(name, truth, self.generator)
        _verified.add(self.pickled.token)

    def open(self) -> Any:
        """The distribution. A worker checks it once, since its copy or its code may differ."""
        truth = self.pickled.open()
        if self._repeatable and self.pickled.token not in _verified:
            if fingerprint_of(self._name, truth, self.generator) != self.fingerprint:
                raise ValueError(
                    f"the distribution {self._name!r} is not the same on a worker, whose code or "
                    "processor differs, or pickling changes it: restart the workers with the same "
                    "code, or use workers=1 and no time limit"
                )
            _verified.add(self.pickled.token)
        return truth
