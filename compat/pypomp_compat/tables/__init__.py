"""Tables of data, covariates and parameters, as R writes them and spreadsheets save them.

`source` makes a `grid` of any file: by `text` or `sheets` and then `layout`, or by `dput` and
`r_values`. `series` and `dates` then serve the readers in `data` and `covariates`, and
`orientation` the one in `params`.
"""
