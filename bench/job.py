"""One measurement, in a process of its own and through the public interface alone.

So `run` can give it to the interpreter of any release.
"""

import json
import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import suppress
from functools import partial
from multiprocessing.pool import ThreadPool
from pathlib import Path
from typing import NamedTuple

import harness
import numpy as np
from suite import samples

BUDGET = 1.0  # seconds, within which a measurement is repeated for its least time
STRETCH = 3.0  # seconds of work for each worker, when throughput is measured


class Timing(NamedTuple):
    """With `stopped`, the run did not finish, and `seconds` is how long it was given."""

    seconds: float = np.nan
    cpu: float = np.nan
    loglik: float = np.nan
    peak: float = np.nan  # bytes of the whole process
    note: str = ""
    stopped: bool = False
    gap: float = np.nan
    path: tuple = ()  # (seconds, cpu, loglik) of each better fit on the way, and last of the result

    def shown(self):
        return "over " * self.stopped + harness.shown(self.seconds, harness.duration)

    def in_cpu_time(self):
        """With CPU times in the place of the wall clock's."""
        return self._replace(seconds=self.cpu, path=[(cpu, cpu, y) for _, cpu, y in self.path])


def run(task, sample, options, timeout, python=None, cpu=False):
    """The `Timing` of a function below. A sample is a CSV's path, or a maker's name and sizes."""
    interpreter = [python, "-E"] if python else [sys.executable]  # -E ignores this PYTHONPATH
    command = [*interpreter, __file__, json.dumps([task, sample, options])]
    return wait_for(command, timeout, cpu=cpu)


def wait_for(command, timeout, env=None, cpu=False):
    """Run a program that prints one line when it is ready, and then a `Timing` as JSON.

    With `cpu`, the timeout and the result's `seconds` are in CPU time.
    """
    with (
        tempfile.TemporaryFile("w+") as errors,
        subprocess.Popen(command, 0, stdout=subprocess.PIPE, stderr=errors, env=env) as process,
    ):
        try:
            process.stdout.readline()
            output = _output(process, timeout, cpu)
        except subprocess.TimeoutExpired:
            return Timing(timeout, note="stopped", stopped=True)
        finally:
            process.kill()
        if process.returncode:
            errors.seek(0)
            cause = errors.read()[-200:]
            return Timing(note=f"**failed** with status {process.returncode}: {cause}")
    timing = Timing(**json.loads(output.splitlines()[-1]))
    return timing.in_cpu_time() if cpu else timing


def _output(process, timeout, cpu):
    """The rest of its output. Raises `TimeoutExpired` after `timeout` seconds, of CPU if `cpu`."""
    if cpu:
        import psutil  # here, since another release's interpreter may lack it

        cpu_times = psutil.Process(process.pid).cpu_times
        deadline = sum(cpu_times()[:2]) + timeout  # user and system
        while (timeout := deadline - sum(cpu_times()[:2])) > 0:
            with suppress(subprocess.TimeoutExpired):
                return process.communicate(timeout=max(timeout, 0.1))[0]
    return process.communicate(timeout=timeout)[0]


def load(sample):
    """The rows, and the weights if a maker gives them or a CSV's last column is named `weight`."""
    if not isinstance(sample, str):
        made = getattr(samples, sample[0])(*sample[1:])
        return made if isinstance(made, tuple) else (made, None)
    table = np.loadtxt(sample, delimiter=",", skiprows=1, ndmin=2)
    with open(sample) as file:
        weighted = file.readline().strip().endswith(",weight")
    return (table[:, :-1], table[:, -1]) if weighted else (table, None)


def label(sample):
    if isinstance(sample, str):
        return f"`{Path(sample).stem}`"
    maker, n, d = sample
    return f"{maker.capitalize()}, d = {d}, n = {n:,}"


def _timed(work):
    seconds, cpu, result = harness.best_time(work, BUDGET)
    return {"seconds": seconds, "cpu": cpu, "peak": harness.memory(peak=True)}, result


def fit(X, weights, **options):
    import mtp2core

    # A first small fit pays for the imports that the package puts off.
    small = samples.gaussian(6, min(X.shape[1], 3))
    kept = {name: value for name, value in options.items() if name not in ("resolution", "start")}
    mtp2core.fit(small, max_iter=1, **kept)
    _ready()
    timing, density = _timed(lambda: mtp2core.fit(X, weights, progress=False, **options))
    note = f"gap {density.gap:.1e}" + ", **not converged**" * (not density.converged)
    return timing | {"loglik": density.loglik, "gap": density.gap, "note": note}


def trace(X, weights, target, **options):
    """A fit with its `path`. The first stop to reach `target` is timed as fully as the fit.

    A callback slows a fit, so it only finds the steps that gain. The same fit, ended at each by
    `max_iter`, is what is timed.
    """
    import mtp2core

    result = fit(X, weights, **options)
    work = partial(mtp2core.fit, X, weights, progress=False, **options)
    seen = []
    work(callback=seen.append)
    path = []
    best = -np.inf
    for progress in seen:
        if progress.loglik > best and progress.step < seen[-1].step:
            budget = BUDGET if best < target <= progress.loglik else BUDGET / 4
            stopped = partial(work, max_iter=max(progress.step, 1))
            seconds, cpu, density = harness.best_time(stopped, budget)
            path.append((seconds, cpu, density.loglik))
            best = progress.loglik
    return result | {"path": [*path, (result["seconds"], result["cpu"], result["loglik"])]}


def refit(X, weights, warm, **options):
    """A fit to weights within 1% of an earlier fit's, started from that one if `warm`."""
    import mtp2core

    weights = np.ones(len(X)) if weights is None else weights
    if warm:
        options["start"] = mtp2core.fit(X, weights, **options)
    return fit(X, weights * np.random.default_rng(0).uniform(0.99, 1.01, len(X)), **options)


def mixture(X, _, **options):
    from mtp2core.sklearn import TotallyPositiveMixture

    _ready()
    timing, model = _timed(lambda: TotallyPositiveMixture(3, random_state=0, **options).fit(X))
    return timing | {"loglik": float(model.score_samples(X).mean())}


def throughput(X, _, workers, rows, **options):
    """The time for each fit, when two "threads" or "processes" fit X, `rows` rows at a time."""
    pieces = np.split(X, len(X) // rows)
    _fit_each(pieces[:1], options)  # pays for the imports
    _ready()
    passes = max(1, round(STRETCH / _fit_each(pieces, options)[0]))
    shares = [(passes * pieces, options), (passes * pieces[::-1], options)]

    context = multiprocessing.get_context("spawn")
    make_pool = {"threads": ThreadPool, "processes": context.Pool}[workers]
    all_warm = context.Barrier(len(shares) + 1)
    with make_pool(len(shares), _warm_up, (pieces[:1], options, all_warm)) as pool:
        all_warm.wait()
        start = time.perf_counter()
        cpu_times, logliks = zip(*pool.starmap(_fit_each, shares, chunksize=1), strict=True)
        seconds = time.perf_counter() - start
    fits = len(shares) * passes * len(pieces)
    return {
        "seconds": seconds / fits,
        "cpu": sum(cpu_times) / fits,
        "loglik": np.mean(logliks[0][: len(pieces)]),
        "note": f"{harness.figure(fits / seconds)} fits a second in two {workers}",
    }


def _fit_each(pieces, options):
    """This thread's CPU seconds, and the log-likelihoods."""
    import mtp2core

    start = time.thread_time()
    logliks = [mtp2core.fit(X, n_threads=1, progress=False, **options).loglik for X in pieces]
    return time.thread_time() - start, logliks


def _warm_up(pieces, options, all_warm):
    warnings.simplefilter("ignore")
    _fit_each(pieces, options)
    all_warm.wait()


def program(X, _, arguments):
    """A whole Python process, start-up included. Its last argument is X as a CSV file."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "rows.csv")
        with open(file, "w") as out:
            out.write("x,y\n")
            for block in np.array_split(X, 100):
                out.write("%.6f,%.6f\n" * len(block) % tuple(block.ravel().tolist()))
        _ready()
        start = time.perf_counter()
        flags = ["-E"] * sys.flags.ignore_environment
        command = [sys.executable, *flags, *arguments, file]
        subprocess.run(command, cwd=folder, stdout=subprocess.DEVNULL, check=True)
        seconds = time.perf_counter() - start
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    peak = used.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return {"seconds": seconds, "cpu": used.ru_utime + used.ru_stime, "peak": peak}


def _ready():
    os.write(1, b"ready\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    task, sample, options = json.loads(sys.argv[1])
    print(json.dumps(globals()[task](*load(sample), **options)))
