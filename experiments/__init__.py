"""The experiments of Gorantla, Deshpande and Louis, through the public API."""
