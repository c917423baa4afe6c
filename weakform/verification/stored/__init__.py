"""Verifying a module that exists already, by running its own kernels."""
