"""The problems behind a price: their equations, payoffs and dates."""
