"""Sensor models, image matching, triangulation and gridding.

An `rpc` or a `frame` camera is a `sensor`. `correlate` finds tie points, to which `bundle` adjusts the sensors.

Each tile of a pair is then rectified by `epipolar` and matched by `sgm`, which `disparity` guides, refines and tests.
`epipolar` intersects the lines of sight, and `cloud` filters the points, grids them and merges the pairs. `filters`
holds the image filters that these steps share.
"""
