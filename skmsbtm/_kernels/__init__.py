"""Compiled kernels. They know arrays only, run serially and release the GIL."""
