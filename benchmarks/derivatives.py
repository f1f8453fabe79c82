"""Timing one gradient and one Hessian of a spec's last model, in this process."""

import time
from collections.abc import Callable
from pathlib import Path

from operations import Arithmetic
from tables import Row

from mrlik import load_spec
from mrlik.engine.likelihood import Likelihood
from mrlik.engine.packing import Pass
from mrlik.engine.starts import Start
from mrlik.engine.threads import one_blas_thread

ENOUGH_SECONDS = 2
"""Once the calls of a function have taken this long in all, it is not called again."""


def best_seconds(call: Callable[[], object], repeats: int) -> float:
    call()  # compiles the kernel
    times: list[float] = []
    for _ in range(max(repeats, 1)):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
        if sum(times) > ENOUGH_SECONDS:
            break
    return min(times)


@one_blas_thread()
def timed_row(path: Path, repeats: int) -> Row:
    spec = load_spec(path)
    likelihood = Likelihood.of(spec.models[-1].design(spec.data))
    theta = Start.of(likelihood).generic
    gradient = best_seconds(lambda: likelihood.value(theta), repeats)
    hessian = best_seconds(lambda: likelihood.hessian(theta), repeats)
    arithmetic = Arithmetic(likelihood)
    needed = arithmetic.of_gradient(likelihood.method)
    return {
        "workload": path.stem,
        "betas": str(len(theta)),
        "pass": likelihood.method.value,
        "gradient ms": f"{gradient * 1e3:.2f}",
        "Hessian ms": f"{hessian * 1e3:.1f}",
        "dense operations": f"{arithmetic.of_gradient(Pass.FORWARD):,}",
        "operations needed": f"{needed:,}",
        "ns each": f"{gradient * 1e9 / needed:.1f}",
    }
