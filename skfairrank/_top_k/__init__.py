"""The top k without a full sort."""
