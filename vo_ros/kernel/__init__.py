"""The hot loops in C. Each has a twin in NumPy, which defines it and runs where no compiler built this."""

from typing import Any

compiled: Any
try:
    import vo_ros.kernel._compiled as _compiled

    # After a pull, an in-place install keeps the older build until it is built again.
    compiled = _compiled if hasattr(_compiled, "preintegrate") else None
except ImportError:
    compiled = None
