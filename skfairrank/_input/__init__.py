"""Read users' tables, scores, labels and queries into arrays, or say what is wrong with them."""
