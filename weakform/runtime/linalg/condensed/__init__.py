"""Matrices that are solved through smaller ones: without followers, rates, cells or globals."""
