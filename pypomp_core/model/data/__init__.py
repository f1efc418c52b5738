"""A model's data and covariates: tables, dates, calendars and splines."""
