"""Import the libraries for file formats, which come with the extra `files`."""

from __future__ import annotations

import importlib
from types import ModuleType


def import_extra(module: str, purpose: str) -> ModuleType:
    """Return the module, or say how to install it. `purpose` is such as "reading a workbook"."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {module}, which comes with the extra control_nonsmooth[files]. "
            'In the folder of your checkout, run: python -m pip install ".[files]"'
        ) from error
