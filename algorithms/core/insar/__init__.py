"""Radar geometry and interferometric phase.

An `orbit` gives each image its range–Doppler `geometry`, and two of those make a `pair`, whose phase and offsets are
held as a polynomial `field`. `speckle` co-registers and resamples the images, and `relief` puts a DEM in their view.

The interferogram goes through `filters`, then `unwrap` with its minimum-cost `flow`, and `stitching` joins its tiles.
`calibration` ties the phase to known heights. `neighbourhood` holds the local estimates that these steps share.
"""
