"""Writes the simulated data of the specs in this folder: `python model_specs/simulate_data.py`."""

from pathlib import Path

import mrlik as mr

UNEQUAL = [1, 0.5, 2, 1.5]
NEW_TURTLES = [22, 38, 13, 6, 6, 6, 7, 11, 8, 6]
"""Releases less recaptures in Kendall and Bjorkland's (2001) Table 3; the last makes up their 123."""
RETURN_TO_NEST = [0.80, 0.41, 0.60, 0.68, 0.50, 0.46, 0.60, 0.34]
"""Their Table 5, 1989 to 1996."""
HAWKSBILL_TRUTH = {
    "S": 0.95,
    "gamma_p": [1 - chance for chance in RETURN_TO_NEST],
    "pent": 1 / 9,
    "phi": 0.8,
    "p": 0.9,
}

_CHANGE_OF_STATE = [["phi 0 *", "0 phi *", "0 0 1"], ["* psi 0", "psi * 0", "0 0 1"]]


def hawksbill(times_as_many: int = 1, seed: int = 1) -> mr.Data:
    model = mr.OpenRobust(gamma_pp=1, gamma_p="~ time", pent={"fixed": {"time == 10": 0}})
    releases = mr.plan([times_as_many * new for new in NEW_TURTLES], periods=[10] * 10, start=1987)
    return model.simulate(releases, HAWKSBILL_TRUTH, seed=seed)


def trap_awareness() -> mr.Data:
    model = mr.Multievent(
        states=["aware", "unaware", "dead"],
        transitions=[["phi 0 *", "0 phi *", "0 0 1"], ["p * 0", "p * 0", "0 0 1"]],
        observations=["0 1", "1 0", "1 0"],
        p="~ state",
    )
    return model.simulate(mr.plan([200] * 6), {"phi": 0.8, "p": [0.7, 0.3]}, seed=1)


def uncertain_state() -> mr.Data:
    classified = ["0 delta 0 *", "0 0 delta *", "1 0 0 0"]
    model = mr.Multievent(
        states=["breeder", "non-breeder", "dead"],
        events=["0", "B", "N", "U"],
        initial="pi * 0",
        transitions=_CHANGE_OF_STATE,
        observations=[["p 0 *", "0 p *", "0 0 1"], classified],
        first_observations=classified,
        **dict.fromkeys(("psi", "p", "delta"), "~ state"),
    )
    truth = {"pi": 0.6, "phi": 0.8, "psi": [0.2, 0.4], "p": [0.7, 0.4], "delta": [0.8, 0.6]}
    return model.simulate(mr.plan({"B": [1000] * 4}, by="state"), truth, seed=1)


def closed() -> mr.Data:
    return mr.Closed(c="~ 1").simulate(mr.plan([400, 0, 0, 0, 0]), {"p": 0.3, "c": 0.5}, seed=1)


def robust() -> mr.Data:
    releases = mr.plan([1500, 500, 500, 500], periods=[3, 1, 2, 2], intervals=[1.5, 0.5, 2])
    return mr.Robust().simulate(releases, {"S": 0.85, "gamma_pp": 0.2, "gamma_p": 0.7, "p": 0.5}, seed=1)


def multistate() -> mr.Data:
    releases = mr.plan({"A": [200] * 4, "B": [200] * 4}, by="state")
    truth = {"S": [0.8, 0.6], "p": 0.6, "psi": [0.3, 0.1]}
    return mr.Multistate(S="~ state", psi="~ state").simulate(releases, truth, seed=1)


def known_fate() -> mr.Data:
    releases = mr.plan([60, 20, 20, 10], layout="followed", intervals=UNEQUAL)
    return mr.KnownFate().simulate(releases, {"S": 0.85}, seed=1)


def recovery() -> mr.Data:
    return mr.Recovery().simulate(mr.plan([1000] * 5, layout="paired"), {"S": 0.6, "r": 0.25}, seed=1)


def live_dead() -> mr.Data:
    releases = mr.plan([400] * 4, layout="paired", intervals=UNEQUAL)
    return mr.LiveDead().simulate(releases, {"S": 0.7, "p": 0.5, "r": 0.3, "F": 0.8}, seed=1)


def nest() -> mr.Data:
    found = [3] * 40 + [0] * 20
    return mr.Nest(S="~ Time").simulate(mr.plan(found, layout="nests"), [3.6, -0.02], seed=1)


def occupancy() -> mr.Data:
    return mr.Occupancy().simulate(mr.plan([300, 0, 0, 0]), {"psi": 0.6, "p": 0.4}, seed=1)


def dynamic_occupancy() -> mr.Data:
    truth = {"psi": 0.6, "epsilon": 0.3, "gamma": 0.15, "p": 0.5}
    return mr.Occupancy().simulate(mr.plan([300, 0, 0, 0], periods=[3] * 4), truth, seed=1)


def barker() -> mr.Data:
    truth = {"S": 0.7, "p": 0.5, "r": 0.3, "R": 0.4, "R_p": 0.2, "F": 0.8}
    return mr.Barker(F_p=0).simulate(mr.plan([400] * 4, layout="paired"), truth, seed=1)


def live_dead_states() -> mr.Data:
    releases = mr.plan({"A": [300] * 4, "B": [300] * 4}, by="state", layout="paired")
    truth = {"S": [0.8, 0.6], "p": 0.5, "psi": 0.2, "r": 0.3}
    return mr.LiveDead(S="~ state", multistate=True).simulate(releases, truth, seed=2)


def robust_states() -> mr.Data:
    releases = mr.plan({"A": [200, 60, 60], "B": [200, 60, 60]}, by="state", periods=[2, 2, 2])
    return mr.Robust(psi="~ state").simulate(releases, {"S": 0.8, "psi": [0.3, 0.1], "p": 0.5}, seed=1)


def stopover() -> mr.Data:
    model = mr.OpenRobust(unobservable=["U"], psi="~ state", phi="~ Tsa")
    betas = [2, 0, 1, 0, 2, -1, 0.5]  # S, psi and its effect of U, pent, phi and its slope, p
    return model.simulate(mr.plan([300, 150, 100, 50], periods=[4] * 4), betas, seed=1)


def cjs_mixture() -> mr.Data:
    truth = {"pi": 0.5, "phi": 0.85, "p": [0.2, 0.8]}
    return mr.CJS(p="~ mixture", mixtures=2).simulate(mr.plan([200] * 7 + [0]), truth, seed=1)


def robust_pradel() -> mr.Data:
    truth = {"phi": 0.8, "f": 0.3, "p": 0.4}
    return mr.Pradel(robust=True).simulate(mr.plan([600, 0, 0, 0], periods=[2] * 4), truth, seed=1)


def link_barker() -> mr.Data:
    releases = mr.plan([1500, 0, 0, 0, 0], intervals=UNEQUAL)
    return mr.Pradel(form="link_barker").simulate(releases, {"phi": 0.8, "f": 0.3, "p": 0.5}, seed=1)


def seniority() -> mr.Data:
    last_captures = mr.plan([0, 150, 150, 150, 150])
    return mr.Pradel(form="seniority").simulate(last_captures, {"gamma": 0.7, "p": 0.5}, seed=1)


SIMULATIONS = (
    hawksbill,
    trap_awareness,
    uncertain_state,
    closed,
    robust,
    multistate,
    known_fate,
    recovery,
    live_dead,
    nest,
    occupancy,
    dynamic_occupancy,
    barker,
    live_dead_states,
    robust_states,
    stopover,
    cjs_mixture,
    robust_pradel,
    link_barker,
    seniority,
)

if __name__ == "__main__":
    for simulate in SIMULATIONS:
        simulate().write(Path(__file__).parent / "data" / f"simulated_{simulate.__name__}.csv")
