"""A pytest plugin that notes each kernel that is called, as a file in the folder CALLED_KERNELS."""

import os
import sys
from pathlib import Path
from types import CodeType

PREFIX = "mtp2core._kernels."
FOLDER = Path(os.environ["CALLED_KERNELS"])


def note_call(code: CodeType, offset: int, function: object, first_argument: object) -> object:
    module = getattr(function, "__module__", None)
    if isinstance(module, str) and module.startswith(PREFIX):
        (FOLDER / module.removeprefix(PREFIX)).touch()
    return sys.monitoring.DISABLE  # for this place in the code, which then costs nothing more


def pytest_configure() -> None:
    FOLDER.mkdir(exist_ok=True)
    tool, call = sys.monitoring.COVERAGE_ID, sys.monitoring.events.CALL
    sys.monitoring.use_tool_id(tool, __name__)
    sys.monitoring.register_callback(tool, call, note_call)
    sys.monitoring.set_events(tool, call)
