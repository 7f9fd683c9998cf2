"""The public methods of a chain, by topic. Each reads its arguments and picks a solver."""
