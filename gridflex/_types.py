"""Array aliases shared by every package."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

# The names tell the reader what an array holds. NumPy's stubs lose track of that in mixed arithmetic.
Floats: TypeAlias = NDArray[Any]
Complexes: TypeAlias = NDArray[Any]
Ints: TypeAlias = NDArray[Any]
Bools: TypeAlias = NDArray[Any]
Texts: TypeAlias = NDArray[Any]
