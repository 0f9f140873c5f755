"""Elevation change between dates: its errors, volumes and trends.

`level` fits the estimator to stable ground. `bins` sums the change over a zone, `voids` fills what was not measured,
`propagation` carries the errors into those sums, and `volume` gives the result. `estimates` turns it into rates and
mass balance. `rates` fits a line through each cell's heights, at the times that `dates` reads.
"""
