import os
import subprocess
import sys

import numpy as np
import pytest

from mrlik.arrays import jax, jnp
from mrlik.engine.compiler import Effort, machine_code, run

FIRST, SECOND = np.array([3.0, 1.0, 2.0]), np.array([4.0, 5.0, 6.0])
PROGRAMS = {
    "a loop": (lambda a, b: jax.lax.while_loop(lambda x: x[0] < 10, lambda x: x + b, a), [11, 11, 14]),
    "an argument that XLA finds to be unused": (lambda a, b: jnp.concatenate([a, b])[:2] * 2, [6, 2]),
    "a scatter": (lambda a, b: b.at[a.astype(int) - 1].add(a), [5, 7, 9]),
    "a sort": (lambda a, b: jnp.sort(a) + b, [5, 7, 9]),
    "linear algebra": (lambda a, b: jnp.linalg.solve(jnp.diag(a), b), [4 / 3, 5, 3]),
}


@pytest.mark.parametrize("effort", Effort)
@pytest.mark.parametrize("program", PROGRAMS)
def test_any_program_compiles_with_any_effort(program, effort):
    function, expected = PROGRAMS[program]
    with jax.enable_x64(True):
        code = machine_code(function, (FIRST, SECOND), effort)
    assert np.asarray(run(code, FIRST, SECOND)) == pytest.approx(expected, rel=1e-15)


def test_an_empty_argument_is_allowed():
    with jax.enable_x64(True):
        code = machine_code(jnp.append, (FIRST, FIRST[:0]), Effort.ONE_FUNCTION)
    assert run(code, FIRST, FIRST[:0]).tolist() == [3, 1, 2]


@pytest.mark.slow
@pytest.mark.parametrize(("setting", "expected"), [("0", "False"), ("", "True")])
def test_dispatch_is_left_alone_unless_the_environment_asks(setting, expected):
    script = "from mrlik.arrays import jax; print(jax.config.read('jax_cpu_enable_async_dispatch'))"
    environment = os.environ | {"JAX_CPU_ENABLE_ASYNC_DISPATCH": setting}
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert printed.strip() == expected
