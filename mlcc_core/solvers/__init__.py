"""Iterative solvers on flat vectors. They know no chemistry."""
