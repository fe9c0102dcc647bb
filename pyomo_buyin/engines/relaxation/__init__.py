"""A node's relaxation, laid out for the kernels."""
