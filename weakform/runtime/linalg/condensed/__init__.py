"""Matrices that are solved through smaller ones: without followers, rates or global unknowns."""
