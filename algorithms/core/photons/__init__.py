"""Finding the ground among the photons of one beam, in the plane of along-track distance and height.

`ground.find_ground` runs the steps on pieces of a track. `layer` finds the densest layer and the noise, `path` the most
likely ground line near it, and `spline` fits that line closely. `ground` then keeps the photons on it where they are
too dense to be chance. `water` finds level stretches, which are no ground.
"""
