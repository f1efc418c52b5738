"""`simulate`, and the functions that call one component."""
