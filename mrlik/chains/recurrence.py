"""A recurrence over a window of the steps.

`jax.lax.scan` must visit every step. Here the window is data, so one kernel serves animals that start early
and animals that start late. JAX cannot reverse such a loop by itself, so the reverse loop is written here.
Every derivative is still that of the caller's `step`, by autodiff.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

from mrlik.arrays import Array, jax, jnp

State = TypeVar("State")
Input = TypeVar("Input")


class Window(NamedTuple):
    """The steps `low:high`."""

    low: Any
    high: Any


def last_state(step: Callable[[State, Input], State], first: State, inputs: Input, window: Window) -> State:
    """`state = step(state, inputs[t])` for each t of the window in turn. Every input has time first."""
    return _differentiable(step, backward=False, keeps_all=False)(first, inputs, window)


def every_state(
    step: Callable[[State, Input], State], first: State, inputs: Input, window: Window, backward: bool = False
) -> State:
    """Like `last_state`, but the state that each step was given, with time first; 0 outside the window."""
    return _differentiable(step, backward, keeps_all=True)(first, inputs, window)


def _differentiable(step: Callable[[Any, Any], Any], backward: bool, keeps_all: bool) -> Callable[..., Any]:
    def with_residuals(first: Any, inputs: Any, window: Window) -> tuple[Any, Any]:
        last, given = _loop(lambda state, t: step(state, _at(inputs, t)), first, inputs, window, backward)
        return given if keeps_all else last, (given, inputs, window)

    def pull_back(residuals: Any, cotangent: Any) -> tuple[Any, Any, None]:
        given, inputs, window = residuals

        def one_earlier(adjoint: Any, t: Array) -> Any:
            _, through_step = jax.vjp(lambda state: step(state, _at(inputs, t)), _at(given, t))
            (adjoint,) = through_step(adjoint)
            return jax.tree.map(jnp.add, adjoint, _at(cotangent, t)) if keeps_all else adjoint

        of_last = jax.tree.map(lambda part: jnp.zeros(part.shape[1:]), given) if keeps_all else cotangent
        of_first, adjoints = _loop(one_earlier, of_last, inputs, window, not backward)
        # With the states and adjoints known, all the steps' inputs are differentiated at once.
        _, through_inputs = jax.vjp(partial(jax.vmap(step), given), inputs)
        (of_inputs,) = through_inputs(adjoints)
        return of_first, of_inputs, None

    recurrence = jax.custom_vjp(lambda *arguments: with_residuals(*arguments)[0])
    recurrence.defvjp(with_residuals, pull_back)
    return recurrence


def _loop(
    advance: Callable[[State, Array], State], first: State, inputs: object, window: Window, backward: bool
) -> tuple[State, State]:
    """The last state, and the one before each step."""
    steps = len(jax.tree.leaves(inputs)[0])

    def turn(carried: tuple[Array, State, State]) -> tuple[Array, State, State]:
        count, state, given = carried
        t = window.high - 1 - count if backward else window.low + count
        return count + 1, advance(state, t), jax.tree.map(partial(_put, t), given, state)

    empty = jax.tree.map(lambda part: jnp.zeros((steps, *part.shape)), first)
    start = jnp.zeros((), jnp.int32), first, empty
    # Not `fori_loop`: over a fixed window that is a scan, whose derivative is slower to compile.
    _, last, given = jax.lax.while_loop(lambda carried: carried[0] < window.high - window.low, turn, start)
    return last, given


def _at(arrays: Input, t: Array) -> Input:
    read = partial(jax.lax.dynamic_index_in_dim, index=t, keepdims=False, allow_negative_indices=False)
    return jax.tree.map(read, arrays)


def _put(t: Array, array: Array, value: Array) -> Array:
    return jax.lax.dynamic_update_index_in_dim(array, value, t, 0, allow_negative_indices=False)
