"""What is asked of each list: from parameters and base shares to that list's seats."""
