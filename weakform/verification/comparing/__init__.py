"""Comparing a weak form, term by term, with the problem that it is meant to solve."""
