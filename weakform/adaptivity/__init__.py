"""Refinement driven by an error estimate (internal)."""
