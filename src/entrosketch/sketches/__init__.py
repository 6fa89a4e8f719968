"""Keys, weights, the two sketches and their stored form."""
