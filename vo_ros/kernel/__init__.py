"""The hot loops in C. Each has a twin in NumPy, which defines it and runs where no compiler built this."""

from typing import Any

compiled: Any
try:
    import vo_ros.kernel._compiled as _compiled

    compiled = _compiled
except ImportError:
    compiled = None
