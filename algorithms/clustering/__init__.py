"""Ways to compress a stream of samples into a few weighted means."""
