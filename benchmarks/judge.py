"""The tests' independent oracles, for judging what the benchmarks produce."""

import sys
from dataclasses import dataclass
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))

from measurements import estimate  # noqa: E402
from truth import abscissa, close_loop, random_system, swept_norm  # noqa: E402

__all__ = ["Outcome", "abscissa", "close_loop", "estimate", "random_system", "swept_norm"]


@dataclass(frozen=True)
class Outcome:
    """How a problem of the stress test ended. The `verdict` is a column of its report."""

    verdict: str
    cause: str = ""
    error: str = ""
    """How the answer is wrong on the model, whether or not that was warned of."""
    is_covered: bool = True
    """Whether the data cover the crossover and the goals' band, and are described rightly."""
    details: str = ""
    features: tuple[str, ...] = ()

    def __str__(self) -> str:
        parts = self.verdict, self.cause, self.error, "not covered" * (not self.is_covered)
        return "; ".join(filter(None, [*parts, self.details]))
