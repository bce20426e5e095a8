"""Quotas, from their check at fit to the solver."""
