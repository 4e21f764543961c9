"""Former home of the models."""

from ..kinds._model import *  # noqa: F403
from ..kinds._model import PoleModel

StateModel = PoleModel
