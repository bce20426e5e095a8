"""Walk a Pipeline or a search to its re-rankers."""
