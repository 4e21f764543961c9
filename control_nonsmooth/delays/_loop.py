"""Former home of the loops."""

from ..systems._loop import HasPoles

ModelLoop = HasPoles
