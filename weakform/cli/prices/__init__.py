"""`weakform price`, for one contract or a file of them."""
