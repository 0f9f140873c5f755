"""Volumes from one survey.

`toe` finds the bare ground along a pile's outline, and `floor` continues it under the pile. A design is `faces`.
`surface` mends the top of the pile, `shares` weighs the cells on the outline, and `sections` gives cut and fill areas.
"""
