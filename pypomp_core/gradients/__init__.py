"""The gradient of the log likelihood (MOP-alpha), and a search that follows it (IFAD)."""
