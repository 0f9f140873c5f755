"""From surface to bare earth.

A point cloud goes through `lattice` (lowest points), `noise`, `seeds` (morphological filter) and `densify` (TIN), and
`gridding` makes its DTM.

On a DSM, `roofs`, `objects`, `towns` and `stands` find what can be seen without points. Ground points are `evidence`:
`screening` and `open_level` take the offset and outliers out of DSM − ground. `learning` then fits the `features` to
what is left, by `regression` and a small `network`, the estimator fits the `rest`, and the `cover_model` predicts every
cell. `unseen` says where no point has sampled the cover. Last, `crests` and `embankments` put back the long, narrow
ground that was removed.

`spline` fills voids, `water`, `channels` and `dams` level lakes and rivers, and `smoothing` removes noise.
"""
