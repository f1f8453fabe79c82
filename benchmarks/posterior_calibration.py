"""Simulation-based calibration of `Model.sample` (Talts, Betancourt, Simpson, Vehtari and Gelman 2018).

Betas are drawn from their priors, data from the betas, and a posterior from the data. If the posterior is
right, the rank of each true value among independent draws is uniform. The study is small enough that the
priors matter, and that many of its fits end on a boundary. One prior is the default, one is a stated normal,
and one is bounded. The log likelihood is ranked too, or a sampler that ignored the data would pass.

It exits with status 1 if any test of uniformity fails.
"""

import argparse
import sys
import warnings

import numpy as np
import pandas as pd
from scipy import special, stats

import mrlik as mr

MODEL = mr.CJS(phi="~ new")
RELEASES = [25, 25, 25, 25, 0]
PRIORS = {
    "phi:Intercept": stats.norm(special.logit(0.6), 1.75),  # the default, as the manual gives it
    "phi:new": stats.norm(-0.5, 0.7),
    "p:Intercept": stats.uniform(-1.5, 3),
}
KEPT, THINNING, WARMUP = 99, 6, 200
BINS = 10
FALSE_ALARMS = 0.01
"""The chance that a correct sampler fails any of the tests."""


def stated_priors() -> dict[str, object]:
    import numpyro.distributions as dist

    return {"phi:new": dist.Normal(-0.5, 0.7), "p:Intercept": dist.Uniform(-1.5, 1.5)}


def log_likelihoods(data: mr.Data, betas: np.ndarray) -> np.ndarray:
    """Written out apart from mrlik. `betas` is [draw, beta]."""
    phi, phi_new, p = special.expit([betas[:, 0], betas[:, 0] + betas[:, 1], betas[:, 2]])
    total = np.zeros(len(betas))
    for history, count in zip(data.histories, data.freq, strict=True):
        first, last = history.index("1"), history.rindex("1")
        survival = [phi_new if step == first else phi for step in range(len(history) - 1)]
        never_again = np.ones(len(betas))
        for step in reversed(range(last, len(history) - 1)):
            never_again = 1 - survival[step] + survival[step] * (1 - p) * never_again
        steps = [survival[step] * (p if history[step + 1] == "1" else 1 - p) for step in range(first, last)]
        total += count * np.log([never_again, *steps]).sum(axis=0)
    return total


def replicate(rng: np.random.Generator) -> dict[str, float]:
    truth = np.array([prior.rvs(random_state=rng) for prior in PRIORS.values()])
    data_seed, sampler_seed = rng.integers(2**31, size=2).tolist()
    data = MODEL.simulate(mr.plan(RELEASES), dict(zip(PRIORS, truth, strict=True)), seed=data_seed)
    posterior = MODEL.sample(
        data, seed=sampler_seed, priors=stated_priors(), chains=1, draws=KEPT * THINNING, warmup=WARMUP
    )
    found = posterior.to_arviz()
    draws = found.posterior["beta"].sel(beta_name=list(PRIORS)).to_numpy()[0, ::THINNING]
    of_truth, *of_draws = log_likelihoods(data, np.vstack([truth, draws]))
    return dict(zip(PRIORS, (draws < truth).sum(axis=0), strict=True)) | {
        "log likelihood": np.sum(of_draws < of_truth),
        "divergences": int(found.sample_stats["diverging"].sum()),
        "least ess": posterior.beta.ess.min(),
        "on a boundary": any("boundary" in warning for warning in posterior.warnings),
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=400)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", mr.MrlikWarning)  # one short chain is meant to have few effective draws
    table = pd.DataFrame(map(replicate, np.random.default_rng(arguments.seed).spawn(arguments.replicates)))

    ranked, passed = [*PRIORS, "log likelihood"], True
    for name in ranked:
        counts = np.bincount(table[name] * BINS // (KEPT + 1), minlength=BINS)
        p_value, covered = stats.chisquare(counts).pvalue, table[name].between(5, KEPT - 5).mean()
        passed &= p_value > FALSE_ALARMS / len(ranked)
        print(f"{name:15} ranks by tenth {counts}  P = {p_value:.3f}  90% interval covers {covered:.3f}")
    print(
        f"{len(table)} data sets, {table['on a boundary'].sum()} with a fit on a boundary; "
        f"{table.divergences.sum()} divergences in {len(table) * KEPT * THINNING} transitions; "
        f"median of the least effective size {table['least ess'].median():.0f}"
    )
    print("passed" if passed else "FAILED")
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
