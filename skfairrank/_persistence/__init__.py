"""The stored state and its migrations."""
