"""The size and shape of the Earth, in metres."""

import math

# The ellipsoid of WGS 84.
SEMI_MAJOR_AXIS = 6_378_137.0
ECCENTRICITY_SQUARED = 6.69437999014e-3
# The sphere that stands in for it where half a per cent does not matter.
MEAN_RADIUS = 6_371_000.0
METRES_PER_DEGREE = math.radians(MEAN_RADIUS)
# No land or sea floor is this far from the ellipsoid.
HEIGHT_LIMIT = 12_000.0
# No tree is this tall, and no forest stands higher than this on average.
TALLEST_TREE = 130.0
TALLEST_FOREST = 45.0
