"""The tests' independent oracles, for judging what the benchmarks produce."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))

from truth import abscissa, close_loop, random_system, swept_norm  # noqa: E402

__all__ = ["abscissa", "close_loop", "random_system", "swept_norm"]
