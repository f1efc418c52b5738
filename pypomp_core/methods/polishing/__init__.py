"""`polish`, which climbs to a maximum with a quadratic fitted to plain filters."""
