"""Private: all that this package changes in python-control's classes.

Importing a module here applies its changes. The MATLAB module imports `_names` and `_improper`.
docs/python-control.md lists the changes, and a test holds that page to them.
"""

from . import _delays, _operators, _pickling  # noqa: F401
