"""Print NumPy's double-precision matrix multiplication rate, in GFLOP/s."""

import statistics
import timeit

import numpy as np

SIZE = 3000

if __name__ == "__main__":
    a, b = np.random.default_rng(0).random((2, SIZE, SIZE))
    product = a @ b  # untimed: starts the threads and touches the pages
    seconds = timeit.repeat(lambda: np.matmul(a, b, out=product), number=1, repeat=7)
    print(2e-9 * SIZE**3 / statistics.median(seconds))
