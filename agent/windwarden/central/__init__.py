"""The central side: the contract of what sites publish, and a subscriber to many of them."""
