"""What the kinds of equation add to a problem, and how each is made real and of first order."""
