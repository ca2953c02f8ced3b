"""What every tracker says of its result: good, doubtful or failed, and why."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from swarmscope.offline.results.facts import Verdict

Finding = tuple[Verdict, str]


@dataclass(frozen=True)
class Judgement:
    verdict: Verdict
    reasons: list[str]

    @classmethod
    def of(cls, findings: Iterable[Finding], praise: list[str]) -> "Judgement":
        """The worst finding sets the verdict, and comes first. With none, the reasons are `praise`."""
        found = sorted(findings, key=lambda finding: finding[0] != "failed")
        return cls(found[0][0], [reason for _, reason in found]) if found else cls("good", praise)


def graded(value: float, limits: tuple[float, float], reason: str) -> Iterator[Finding]:
    """Doubtful beyond the first limit, and failed beyond the second. NaN passes."""
    worse = np.sign(limits[1] - limits[0])
    if worse * value > worse * limits[0]:
        yield "failed" if worse * value > worse * limits[1] else "doubtful", reason
