"""The forward pass that every family shares.

Arrays end in the axes [tile, row], over which the work is vectorised. A chain has one row, or one for each.
"""

from mrlik.arrays import Array, jax, jnp
from mrlik.chains.chain import FullChain

_ROWS_FOR_A_PRODUCT = 64
_Occasion = tuple[Array, Array, Array | None, Array, Array | None, Array]
"""Its number, the initial states, the transition into it, the emission, the first emission and the events."""


def _is_shared(matrix: Array, rows: Array) -> bool:
    """Whether many rows have the same matrix, so that a matrix product beats elementwise arithmetic."""
    return matrix.shape[-1] == 1 and rows.shape[-1] >= _ROWS_FOR_A_PRODUCT


def _step(alpha: Array, transition: Array | None) -> Array:
    if transition is None:
        return alpha
    if _is_shared(transition, alpha):
        return jnp.einsum("abt,atr->btr", transition[..., 0], alpha)
    return sum((alpha[state] * transition[state] for state in range(1, len(alpha))), alpha[0] * transition[0])


def _chance(emission: Array, event: Array) -> Array:
    """[state]: the probability of `event`, or 1 where nothing was sampled."""
    if _is_shared(emission, event):
        happened = event == jnp.arange(emission.shape[1])[:, None, None]
        return jnp.einsum("set,etr->str", emission[..., 0], happened * 1.0) + (event < 0)
    chance = jnp.ones_like(emission[:, 0])
    for kind in range(emission.shape[1]):
        chance = jnp.where(event == kind, emission[:, kind], chance)
    return chance


def _timeline(chain: FullChain[Array], is_closed: bool) -> tuple[Array, Array, Array | None, Array]:
    before_start = jnp.zeros((1, *chain.transition.shape[1:]))
    arriving = None if is_closed else jnp.concatenate([before_start, chain.transition])
    return jnp.arange(len(chain.emission)), chain.initial, arriving, chain.emission


def log_probability(
    chain: FullChain[Array], events: Array, start: Array, end: Array, is_closed: bool = False
) -> Array:
    """The log probability of `events[start : end + 1]`, or -inf for a history that cannot happen.

    `is_closed` says that every transition is the identity, which with many states is most of the work.
    """

    def advance(carry: tuple[Array, Array], now: _Occasion) -> tuple[tuple[Array, Array], None]:
        alpha, log_scale = carry
        occasion, initial, transition, emission, first_emission, event = now
        event = jnp.where(occasion > end, -1, event)
        chance = _chance(emission, event)
        first_chance = chance if first_emission is None else _chance(first_emission, event)
        arrived = jnp.where(occasion > end, alpha, _step(alpha, transition))
        alpha = jnp.where(occasion == start, initial * first_chance, arrived * chance)
        if chain.response is not None:
            alpha = jnp.where(event > 0, _step(alpha, chain.response), alpha)
        # The scale cancels from the result, so it needs no derivative.
        scale = jax.lax.stop_gradient(alpha.sum(axis=0))
        scale = jnp.where(scale > 0, scale, 1.0)
        return (alpha * (1 / scale), log_scale + jnp.log(scale)), None

    nothing = jnp.zeros((chain.emission.shape[1], *start.shape))
    (alpha, log_scale), _ = jax.lax.scan(
        advance, (nothing, nothing[0]), (*_timeline(chain, is_closed), chain.first_emission, events)
    )
    total = alpha.sum(axis=0)
    return jnp.where(total > 0, log_scale + jnp.log(jnp.where(total > 0, total, 1.0)), -jnp.inf)


def seen_and_missed(chain: FullChain[Array], events: Array, start: Array, stop: Array) -> tuple[Array, Array]:
    """The probabilities of some encounter, and of none, on the sampled occasions in `start:stop`.

    Each is summed by itself, because 1 minus the other loses all precision when it is small. Any first
    emission must be in place (see `starting_at`).
    """

    def advance(
        carry: tuple[Array, Array], now: tuple[Array, Array, Array | None, Array, Array]
    ) -> tuple[tuple[Array, Array], None]:
        alpha, seen = carry
        occasion, initial, transition, emission, event = now
        arrived = jnp.where(occasion >= stop, alpha, _step(alpha, transition))
        alpha = jnp.where(occasion == start, initial, arrived)
        sampled = (event >= 0) & (occasion < stop)
        seen += jnp.where(sampled, (alpha * emission[:, 1:].sum(axis=1)).sum(axis=0), 0.0)
        return (jnp.where(sampled, alpha * emission[:, 0], alpha), seen), None

    nothing = jnp.zeros((chain.emission.shape[1], *start.shape))
    (alpha, seen), _ = jax.lax.scan(
        advance, (nothing, nothing[0]), (*_timeline(chain, is_closed=False), events)
    )
    return seen, alpha.sum(axis=0)
