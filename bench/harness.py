"""What the measuring commands share: fresh processes, clocks, memory and Markdown."""

import math
import multiprocessing
import os
import platform
import re
import shlex
import sys
import time
from contextlib import suppress
from importlib import import_module
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))  # the plain twins are there

START_UP = 300  # seconds that a new process may take to import the package
MB = 1e6
LIBRARIES = ("mtp2core", "numpy", "scipy", "osqp")


class WorkerLost(Exception):
    """The process died, or was ended for taking too long. `hung` tells which."""

    def __init__(self, message, hung):
        super().__init__(message)
        self.hung = hung


class Worker:
    """A fresh interpreter that runs calls one at a time, and is replaced if it is lost."""

    def __init__(self):
        self._process = None

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._end()

    def call(self, function, *arguments, timeout):
        """The function's result. Its exception is raised here."""
        if self._process is None:
            context = multiprocessing.get_context("spawn")
            self._pipe, far_end = context.Pipe()
            self._process = context.Process(target=_serve, args=(far_end,))
            self._process.start()
            far_end.close()
            self._receive(START_UP)
        self._pipe.send((function, arguments))
        result, error = self._receive(timeout)
        if error is not None:
            raise error
        return result

    def _receive(self, timeout):
        if not self._pipe.poll(timeout):
            self._end()
            raise WorkerLost(f"over {timeout:g} s", hung=True)
        try:
            return self._pipe.recv()
        except (EOFError, ConnectionError):
            self._process.join()
            raise WorkerLost(f"died with status {self._end()}", hung=False) from None

    def _end(self):
        process, self._process = self._process, None
        if process is None:
            return None
        process.kill()
        process.join()
        self._pipe.close()
        return process.exitcode


def _serve(pipe):
    import mtp2core  # noqa: F401  (before any clock starts)

    pipe.send(None)
    with suppress(EOFError, KeyboardInterrupt):
        while True:
            function, arguments = pipe.recv()
            try:
                pipe.send((function(*arguments), None))
            except Exception as error:
                pipe.send((None, error))


def isolated(function, *arguments, timeout):
    """Call the function in a process of its own."""
    with Worker() as worker:
        return worker.call(function, *arguments, timeout=timeout)


def best_time(work, budget, most=5):
    """The least wall-clock and CPU seconds of up to `most` calls, and a result.

    The calls stay within `budget` seconds of CPU time, so a busy machine makes no fewer.
    """
    times = []
    cpu_times = []
    while not times or (len(times) < most and sum(cpu_times) + min(cpu_times) < budget):
        result = None  # so that two results are never alive together
        start = time.perf_counter()
        cpu_start = time.process_time()
        result = work()
        cpu_times.append(time.process_time() - cpu_start)
        times.append(time.perf_counter() - start)
    return min(times), min(cpu_times), result


def memory(peak=False):
    """Resident bytes of this process. Without /proc, only the peak is known."""
    with suppress(OSError):
        status = Path("/proc/self/status").read_text()
        return 1024 * int(status.split("VmHWM:" if peak else "VmRSS:")[1].split()[0])
    import resource

    unit = 1 if sys.platform == "darwin" else 1024
    return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def cores():
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()


def print_setting(*others):
    """The command, the hardware and the versions."""
    from mtp2core._kernels.integral import PATHS

    processor = platform.processor() or platform.machine()
    with suppress(OSError, IndexError):
        line = Path("/proc/cpuinfo").read_text().split("model name")[1].splitlines()[0]
        processor = line.strip("\t :")
    gigabytes = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 1e9
    words = [Path(word).name if os.path.isabs(word) else word for word in sys.argv[1:]]
    versions = [f"{name} {import_module(name).__version__}" for name in LIBRARIES]
    print(
        f"`{shlex.join(['python', 'bench/' + Path(sys.argv[0]).name, *words])}` on {processor} "
        f"({PATHS[-1]}), {cores()} cores, {gigabytes:.0f} GB, {platform.system()}, "
        f"load {os.getloadavg()[0]:.1f} at the start.\n"
        f"{', '.join([f'Python {platform.python_version()}', *versions, *others])}.",
        flush=True,
    )


def print_table(title, header, rows):
    """Rows are printed as they come."""
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        cells = [" ".join(str(cell).split()).replace("|", r"\|") for cell in row]
        print(f"| {' | '.join(cells + [''] * (len(header) - len(cells)))} |", flush=True)


def figure(value):
    """About three significant digits, without an exponent."""
    return f"{value:,.0f}" if value >= 99.95 else f"{value:.3g}"


def duration(seconds):
    return f"{figure(1000 * seconds)} ms" if seconds < 0.1 else f"{figure(seconds)} s"


def shown(value, text):
    return "" if math.isnan(value) else text(value)


def add_clock(parser):
    text = "compare CPU times, which other jobs disturb less. Fair only if each run has one thread"
    parser.add_argument("--cpu", action="store_true", help=text)


def clock_name(args):
    return "CPU time" if args.cpu else "the wall clock"


def add_choice(parser):
    add = parser.add_argument
    add("--only", nargs="+", metavar="WORDS", help="rows whose title holds all of any one WORDS")
    add("--skip", nargs="+", metavar="WORDS", default=[], help="rows to leave out, likewise")
    add("--list", action="store_true", help="print the titles of the chosen rows, and stop")


def chosen_tables(rows, args):
    """{table: [(label, ...)]} of the rows (table, label, ...) that `add_choice` picks."""

    def words(text):
        return set(re.findall(r"[\w-]+", re.sub(r"(?<=\d),(?=\d)", "", text.lower())))

    def matches(title, choices):
        return any(words(choice) <= words(title) for choice in choices)

    tables = {}
    for table, label, *rest in rows:
        title = f"{table}, {label}"
        if matches(title, args.only or [""]) and not matches(title, args.skip):
            tables.setdefault(table, []).append((label, *rest))
            if args.list:
                print(title)
    if not tables:
        sys.exit("no row was chosen; --list shows them all")
    if args.list:
        sys.exit()
    return tables
