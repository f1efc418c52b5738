"""The verbs that simulate, filter and fit a model."""
