"""Verifying other programs, by what they return or by the files that they write."""
