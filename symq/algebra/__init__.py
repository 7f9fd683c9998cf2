"""Mathematics that knows no probability: rings, signs, sums, products and tidy forms."""
