"""What the runs of one workload show: their row of the table, wrong results, and missed targets."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import targets
from processes import Fitted, Run
from tables import Row, number


@dataclass
class Comparison:
    """A run is None if it was not made, or failed."""

    name: str
    baseline_is_release: bool
    cold: Run | None = None
    warm: Run | None = None
    baseline: Run | None = None
    marked: Run | None = None
    pacemaker: Run | None = None
    """The other workload of `targets.NO_SLOWER_THAN`."""
    marked_stopped_at: float | None = None
    """The time limit, if marked reached it."""
    failures: list[str] = field(default_factory=list)

    @property
    def first_run_extra(self) -> float | None:
        return self.cold.seconds - self.warm.seconds if self.cold and self.warm else None

    @property
    def times_faster_than_baseline(self) -> float | None:
        return self.baseline.seconds / self.warm.seconds if self.baseline and self.warm else None

    @property
    def times_faster_than_marked(self) -> float | None:
        """A lower bound, if marked was stopped."""
        seconds = self.marked.seconds if self.marked else self.marked_stopped_at
        return seconds / self.warm.seconds if seconds and self.warm else None

    @property
    def share_of_pacemaker(self) -> float | None:
        return self.warm.seconds / self.pacemaker.seconds if self.warm and self.pacemaker else None

    @property
    def target_over_baseline(self) -> float:
        speed_ups = targets.TIMES_FASTER_THAN_RELEASE if self.baseline_is_release else {}
        return speed_ups.get(self.name, targets.NO_SLOWER)

    def row(self) -> Row:
        warm, baseline, marked, stopped_at = self.warm, self.baseline, self.marked, self.marked_stopped_at
        over_marked = number(self.times_faster_than_marked, ".1f")
        excesses = [_excess(ours, theirs) for _, ours, theirs in self._pairs()]
        worst = max((excess for excess in excesses if excess is not None), default=None)
        return {
            "workload": self.name,
            "models": number(len(warm.models) if warm else None, "d"),
            "mrlik s": number(warm.seconds if warm else None),
            "first run +s": number(self.first_run_extra),
            "mrlik GB": number(warm.gigabytes if warm else None),
            "baseline s": number(baseline.seconds if baseline else None),
            "baseline GB": number(baseline.gigabytes if baseline else None),
            "baseline / mrlik": number(self.times_faster_than_baseline),
            "target": number(self.target_over_baseline if baseline else None, "g"),
            "marked s": f"over {stopped_at:g} s"
            if stopped_at
            else number(marked.seconds if marked else None),
            "marked GB": number(marked.gigabytes if marked else None),
            "marked / mrlik": f"over {over_marked}" if stopped_at and warm else over_marked,
            "mrlik / pacemaker": number(self.share_of_pacemaker),
            "worst -2logL less peer's": number(worst, "+.1e"),
        }

    def problems(self) -> list[str]:
        found = [*self.failures, *self._wrong_results(), *self._missed_targets()]
        return [f"{self.name}: {problem}" for problem in found]

    def remarks(self) -> list[str]:
        """Differences that do not count against mrlik."""
        found = []
        for peer, ours, theirs in self._pairs():
            excess = _excess(ours, theirs)
            if theirs.neg2loglik is None:
                found.append(f"{ours.name}: {peer} gave no -2logL")
            if excess is not None and excess < -targets.AGREEMENT:
                stopped = "" if theirs.converged else ", which did not converge"
                found.append(f"{ours.name}: -2logL is {-excess:.3f} better than in {peer}{stopped}")
            if theirs.npar is not None and ours.npar != theirs.npar:
                found.append(f"{ours.name}: {ours.npar} parameters, and {theirs.npar} in {peer}")
        if self.marked_stopped_at:
            found.append("marked reached its time limit, so -2logL was not compared with it")
        return [f"{self.name}: {remark}" for remark in found]

    def _pairs(self) -> Iterator[tuple[str, Fitted, Fitted]]:
        """Each peer's name, with a model as mrlik fitted it and as the peer did."""
        for peer, run in (("the baseline", self.baseline), ("marked", self.marked)):
            if self.warm and run:
                for ours, theirs in zip(self.warm.models, run.models, strict=True):
                    yield peer, ours, theirs

    def _wrong_results(self) -> Iterator[str]:
        for model in self.warm.models if self.warm else ():
            if not model.converged:
                yield f"{model.name} did not converge"
        for peer, ours, theirs in self._pairs():
            excess = _excess(ours, theirs)
            if excess is not None and excess > targets.AGREEMENT:
                yield f"{ours.name}: -2logL is {excess:.3f} worse than in {peer}"

    def _missed_targets(self) -> Iterator[str]:
        ratio, target = self.times_faster_than_baseline, self.target_over_baseline
        if ratio is not None and ratio < target:
            yield f"{ratio:.2f} times as fast as the baseline; the target is {target}"
        ratio, target = self.times_faster_than_marked, targets.TIMES_FASTER_THAN_MARKED.get(self.name, 0)
        if self.marked and ratio is not None and ratio < target:
            yield f"{ratio:.2f} times as fast as marked; the target is {target}"
        if (share := self.share_of_pacemaker) is not None and share > 1:
            yield f"it takes {share:.2f} times as long as {targets.NO_SLOWER_THAN[self.name]}"
        extra, most = self.first_run_extra, targets.MOST_EXTRA_FOR_A_FIRST_RUN
        if extra is not None and extra > most:
            yield f"a first run takes {extra:.2f} s more than a later one; the limit is {most} s"


def _excess(ours: Fitted, theirs: Fitted) -> float | None:
    """mrlik's -2logL less the peer's."""
    if ours.neg2loglik is None or theirs.neg2loglik is None:
        return None
    return ours.neg2loglik - theirs.neg2loglik
