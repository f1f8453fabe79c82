"""Running NumPyro's No-U-Turn sampler (Hoffman and Gelman 2014) as two kernels: to begin, and to advance.

NumPyro's own driver would compile anew for each posterior, and has its own progress bar. The coordinates
already have about a unit covariance, so the warm-up adapts only the step size and a diagonal mass matrix.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mrlik import progress
from mrlik.arrays import Array, jax, jnp
from mrlik.engine.compiled import compiled
from mrlik.engine.compiler import Effort, as_jax_arrays
from mrlik.engine.structure import Structure
from mrlik.engine.threads import in_threads
from mrlik.errors import MrlikError
from mrlik.posteriors.density import Target, point_at, potential
from mrlik.posteriors.settings import Sampling

if TYPE_CHECKING:
    from numpyro.infer.hmc import HMCState

MOST_DOUBLINGS = 10
"""Of a trajectory."""
_DRAWS_IN_A_CALL = 10
"""Between calls the line of progress moves, and the user can interrupt."""
_FIRST_STEP = 0.5
_GENERATOR = "threefry2x32"
"""Named, so that the user's default changes no draw."""
_SPREADS_OF_A_START = (*np.geomspace(1.5, 0.01, 40), 0.0)
"""In SDs. Chains begin apart, so that R-hat means something, and nearer the centre if that is not valid."""


class Chains(NamedTuple):
    """Each begins with the axes [chain, draw]."""

    unknowns: np.ndarray
    beta: np.ndarray
    sds: np.ndarray
    diverging: np.ndarray
    n_steps: np.ndarray
    energy: np.ndarray
    acceptance_rate: np.ndarray
    step_size: np.ndarray


@dataclass(frozen=True)
class _Sampler:
    """What its kernels are compiled for."""

    structure: Structure
    warmup: int
    numpyro_version: str
    stated: tuple[type, ...]

    @property
    def family(self) -> type:
        """A stated prior is code from outside mrlik, which keeps a kernel off the disk."""
        return self.stated[0] if self.stated else self.structure.family


def _first_state_and_step(
    sampler: _Sampler, target: Target, target_accept: Array, position: Array, key: Array
) -> tuple[HMCState, Callable[[HMCState], HMCState]]:
    from numpyro.infer.hmc import hmc

    begin, step = hmc(partial(potential, sampler.structure, target), algo="NUTS")
    state = begin(
        position,
        sampler.warmup,
        step_size=_FIRST_STEP,
        target_accept_prob=target_accept,
        trajectory_length=None,
        max_tree_depth=MOST_DOUBLINGS,
        rng_key=key,
    )
    return state, step


def begin_chain(
    sampler: _Sampler, target: Target, target_accept: Array, position: Array, seed: Array
) -> HMCState:
    key = jax.random.key(seed, impl=_GENERATOR)
    return _with_keys_as_bits(_first_state_and_step(sampler, target, target_accept, position, key)[0])


def advance_chain(
    sampler: _Sampler, target: Target, target_accept: Array, state: HMCState
) -> tuple[HMCState, tuple[Array, ...]]:
    """The new state, and the fields of `Chains` on the way there."""
    state = _with_keys_restored(state)
    # NumPyro gives its step the settings only on making a first state, which the compiler then drops.
    _, step = _first_state_and_step(sampler, target, target_accept, state.z, state.rng_key)

    def draw(before: HMCState, _: None) -> tuple[HMCState, tuple[Array, ...]]:
        new = step(before)
        point, size = point_at(target, new.z), before.adapt_state.step_size
        return new, (
            point.unknowns,
            point.beta,
            point.sds,
            new.diverging,
            new.num_steps,
            new.energy,
            new.accept_prob,
            size,
        )

    state, fields = jax.lax.scan(draw, state, length=_DRAWS_IN_A_CALL)
    return _with_keys_as_bits(state), fields


def _with_keys_as_bits(state: HMCState) -> HMCState:
    """A kernel takes and gives only plain arrays. Nothing else in a state is unsigned."""

    def plain(leaf: Array) -> Array:
        return (
            jax.random.key_data(leaf)
            if jnp.issubdtype(jnp.asarray(leaf).dtype, jax.dtypes.prng_key)
            else leaf
        )

    return jax.tree.map(plain, state)


def _with_keys_restored(state: HMCState) -> HMCState:
    def restored(leaf: Array) -> Array:
        return jax.random.wrap_key_data(leaf, impl=_GENERATOR) if leaf.dtype == np.uint32 else leaf

    return jax.tree.map(restored, state)


def run_chains(structure: Structure, target: Target, settings: Sampling, rng: np.random.Generator) -> Chains:
    """Chains run side by side on the cores. Each has its own seed, so their number changes no draw."""
    import numpyro

    stated = tuple(map(type, target.distributions))
    sampler = _Sampler(structure, int(settings.warmup), numpyro.__version__, stated)
    fixed = as_jax_arrays((target, np.float64(settings.target_accept)))
    progress.stage("compiling the sampler")
    begin = compiled(begin_chain, sampler, (*fixed, np.zeros(target.size), np.int64(0)))
    states = [_valid_start(partial(begin, *fixed), target.size, own) for own in rng.spawn(settings.chains)]
    advance = compiled(advance_chain, sampler, (*fixed, states[0]), Effort.ONE_FUNCTION)

    def advanced(state: HMCState) -> tuple[HMCState, list[np.ndarray]]:
        state, fields = advance(*fixed, state)
        return state, [np.asarray(field) for field in fields]

    total, pieces = settings.warmup + settings.draws, []
    for done in range(0, total, _DRAWS_IN_A_CALL):
        if done < settings.warmup:
            progress.stage(f"warming up, {done} of {settings.warmup}")
        else:
            progress.stage(f"sampling, {done - settings.warmup} of {settings.draws}")
        outcomes = list(in_threads(advanced, states))
        states = [state for state, _ in outcomes]
        pieces.append([np.stack(field) for field in zip(*(fields for _, fields in outcomes), strict=True)])
    return Chains(
        *(np.concatenate(field, axis=1)[:, settings.warmup : total] for field in zip(*pieces, strict=True))
    )


def _valid_start(
    begin: Callable[[np.ndarray, np.int64], HMCState], size: int, rng: np.random.Generator
) -> HMCState:
    seed = rng.integers(np.iinfo(np.int64).max)
    for spread in _SPREADS_OF_A_START:
        state = begin(spread * rng.normal(size=size), seed)
        if np.isfinite(state.potential_energy) and np.isfinite(state.z_grad).all():
            return state
    raise MrlikError(
        "no betas were found that both the priors and the model allow. Check that the priors are on the "
        "scale of the link, and that their bounds leave room for the model's constraints."
    )
