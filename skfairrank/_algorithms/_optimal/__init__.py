"""The least underranking."""
