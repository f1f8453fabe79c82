"""A kernel's multinomial logits equal NumPy's, whether or not their sets are the family's own."""

import jax
import numpy as np
import pytest

import mrlik as mr
from mrlik.engine.blocks import Units
from mrlik.engine.cells import Cells
from mrlik.engine.space import Space
from mrlik.engine.structure import Structure
from mrlik.specs.spec import spec_of
from tests.engine.passes import read, untidy
from tests.families.examples import EXAMPLES

MOVES = ("A to B", "A to C", "B to A", "B to C", "C to A", "C to B")
STEP = 1e-6


def deck(moves, sets, other_group=None):
    """Three states and occasions. Real 1 is S, 2 is p, and `moves` are the two intervals' of each of MOVES.

    `sets` has the multinomial logit of each real, or 0 for a plain logit.
    """
    matrices = []
    for name, real in [(f"{own} {state}", real) for own, real in (("S", 1), ("p", 2)) for state in "ABC"]:
        matrices += [f"group={group} {name} rows=2 cols=2 Triang; {real} {real}; {real};" for group in (1, 2)]
    for position, move in enumerate(MOVES):
        for group, reals in enumerate((moves, other_group or moves), 1):
            first, second = reals[position]
            matrices.append(f"group={group} Psi {move} rows=2 cols=2 Triang; {first} {second}; {second};")
    links = " ".join(f"MLogit({number});" if number else "Logit;" for number in sets)
    text = f"""proc chmatrix occasions=3 groups=2 etype=Multistrata strata=3; strata=A B C;
    ABC 1 2; B0A 2 1; 0CA 1 1;
    proc estimate link=Parm-Specific; model={{by hand}}; {" ".join(matrices)}
    design matrix constraints={len(sets)} covariates={len(sets)} identity; links={len(sets)}; {links}
    proc stop;"""
    spec = spec_of(text, "deck")
    return spec.models[0].design(spec.data)


def constant(*reals):
    return [(real, real) for real in reals]


def multistate(**declared):
    return mr.Multistate(**EXAMPLES["multistate"].settings[""], **declared).design(untidy("multistate"))


USUAL = constant(3, 4, 5, 6, 7, 8)
DESIGNS = {
    "a deck's usual sets": (True, lambda: deck(USUAL, [0, 0, 1, 1, 2, 2, 3, 3])),
    "some have another link": (True, lambda: deck(USUAL, [0, 0, 1, 0, 0, 0, 2, 2])),
    "a set stands for two states": (True, lambda: deck(constant(3, 4, 4, 3, 5, 6), [0, 0, 1, 1, 2, 2])),
    "two logits for one state": (False, lambda: deck(USUAL, [0, 0, 1, 4, 2, 2, 3, 3])),
    "one logit for two states": (False, lambda: deck(USUAL, [0, 0, 1, 1, 1, 1, 2, 2])),
    "logits that cross states": (False, lambda: deck(USUAL, [0, 0, 1, 2, 1, 2, 3, 3])),
    "a logit outside the moves": (False, lambda: deck(USUAL, [4, 0, 1, 1, 2, 2, 3, 3])),
    "a real twice in a set": (False, lambda: deck(constant(3, 3, 4, 5, 6, 7), [0, 0, 1, 2, 2, 3, 3])),
    "a repeat hides a member": (
        False,
        lambda: deck([(3, 4), (3, 4), *USUAL[2:]], [0, 0, 1, 1, 2, 2, 3, 3]),
    ),
    "a logit spans the groups": (
        False,
        lambda: deck(USUAL, [0, 0, 1, 1, 2, 2, 3, 3, 1], constant(3, 9, 5, 6, 7, 8)),
    ),
    "by cohort and group": (True, lambda: multistate(psi="~ state:to + cohort + sex")),
    "with fixed cells": (
        True,
        lambda: multistate(psi={"formula": "~ time", "fixed": {"(state == 'A') & (to == 'U')": 0.3}}),
    ),
    "entries": (True, lambda: mr.POPAN(pent="~ Time * sex").design(untidy("popan", dots=None))),
    "sets of unequal sizes": (
        True,
        lambda: mr.OpenRobust(pent="~ session").design(
            read(["1101010", "0011101", "0100111"], periods=[4, 3])
        ),
    ),
}


def reals_in_numpy(design, beta, cohort, stratum):
    """[cell]"""
    reals = np.append(design.reals(design.matrix_at({}) @ beta), 0)
    pims = (design.indices[parameter.name] for parameter in design.parameters)
    return reals[np.hstack([pim[min(stratum, len(pim) - 1), min(cohort, pim.shape[1] - 1)] for pim in pims])]


@pytest.mark.parametrize("name", DESIGNS)
def test_values_and_slopes_of_the_reals(name):
    are_own, make = DESIGNS[name]
    design, rng = make(), np.random.default_rng(0)
    histories = design.encode()
    space = Space(design, histories)
    units = Units(space, histories)
    assert units.has_own_sets == are_own

    chosen = [0, len(histories) - 1]
    block = units.block(units.of_history[chosen, None], np.ones((len(chosen), 1), bool))
    places = list(
        zip(histories.cohort[chosen], design.strata.of_record[histories.record[chosen]], strict=True)
    )

    def expected(theta):
        return np.stack([reals_in_numpy(design, space.basis @ theta, *place) for place in places], axis=1)

    theta, direction = rng.normal(size=(2, space.size))
    n_cells, loadings = len(expected(theta)), rng.normal(size=expected(theta).shape)
    structure = Structure.of(design, has_barrier=False, has_own_sets=units.has_own_sets)

    def total_and_reals(weights):
        reals = Cells(structure, weights, block.inputs).every[:n_cells, :, 0]
        return (loadings * reals).sum(), reals

    with jax.enable_x64(True):
        slopes, reals = jax.jit(jax.grad(total_and_reals, has_aux=True))(
            block.weights(space.predictors @ theta)
        )
    np.testing.assert_allclose(np.asarray(reals), expected(theta), rtol=1e-12)
    change = (expected(theta + STEP * direction) - expected(theta - STEP * direction)) / (2 * STEP)
    slope = (np.asarray(slopes) * block.weights(space.predictors @ direction)).sum()
    assert slope == pytest.approx((loadings * change).sum(), rel=1e-6)
