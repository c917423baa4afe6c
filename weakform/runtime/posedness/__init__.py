"""Checks that a problem is well posed, and stable as it was discretised."""
