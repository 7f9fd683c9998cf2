"""Open, closed, mixed and loss networks, and stations with several classes."""
