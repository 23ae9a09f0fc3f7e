"""Distances, the conditional maximin ordering and neighbour search."""
