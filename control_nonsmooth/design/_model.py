"""Former home of the models."""

from ..kinds._model import *  # noqa: F403
from ..kinds.rational._model import StateModel  # noqa: F401
