"""The names that MATLAB's tunable blocks had before R2016a."""

from ._models._blocks import tunableGain as gain
from ._models._blocks import tunablePID as pid
from ._models._blocks import tunablePID2 as pid2
from ._models._blocks import tunableSS as ss
from ._models._blocks import tunableTF as tf

__all__ = ["gain", "pid", "pid2", "ss", "tf"]
