"""Plain NumPy versions of the C kernels: the same arguments, and the same bits."""
