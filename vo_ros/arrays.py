"""The array type used in annotations. Docstrings give shapes and units."""

from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = "np.ndarray[Any, np.dtype[Any]]"


def indices(keep: Array) -> Array:
    """Return a mask or indices (N,) as indices, for `take`, which is three times as fast as either in brackets."""
    return keep.nonzero()[0] if keep.dtype == bool else keep
