"""The maths of fusing DEMs.

Before the blend, `contact` measures how two DEMs differ, `surfaces` tells a surface model from a terrain model, and
`network` adjusts all to each other.
`learning` finds each DEM's `error_model` in `bands` of wavelength, from the `overlap` of a few and from `witnesses`.
`blend` then fuses one window of `layer`s: `conflicts` and `patches` find the blunders, `shares` weighs the DEMs, and
`feather` and `cracks` hide their edges. `continuity` checks the result. `seams` and `places` serve the seam check,
and `quality` turns coherence or texture into sigmas.
"""
