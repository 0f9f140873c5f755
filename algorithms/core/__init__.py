"""The maths: arrays in, frozen dataclasses out. Imports neither QGIS, GDAL nor h5py.

Each subject is a package. The modules beside them are what the subjects share: `statistics` has the robust estimators,
`holdout` the blocks and folds of every cross-validation, `variogram` the spatial correlation, and `squares` the keys by
which points and cells are grouped. `grid`, `ground`, `interpolate` and `terrain` read a raster as a surface.
"""
