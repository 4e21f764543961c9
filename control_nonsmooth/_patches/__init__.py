"""Private: all that this package changes in python-control's classes.

Importing a module here applies its changes. `_names` is left for the MATLAB module to import.
docs/python-control.md lists the changes, and a test holds that page to them.
"""

from . import _delays, _operators, _pickling  # noqa: F401
