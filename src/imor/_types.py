"""Type aliases."""

from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

Array: TypeAlias = np.ndarray[Any, np.dtype[Any]]
Sparse: TypeAlias = sp.csr_array
#: Whatever a user may pass for a matrix: nested lists, an array or any SciPy sparse format.
MatrixLike: TypeAlias = Any
