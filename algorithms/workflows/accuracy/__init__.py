"""How accurate a DEM is against a reference.

`assess` measures the differences, and `assessment` reports them. `breakdown` splits them into classes and maps them,
which other reports do too. `by_terrain` and `by_asprs` each judge them against a standard, as `criteria` asks.
`conclusion` words the gain of a correction, and `certificate` states what was tested.
"""
