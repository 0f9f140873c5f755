"""From one survey to quantities.

`volumes` measures each zone's `pile` above one of the `bases`, such as a `design`, and `volume_report` shows them.
`sections` cuts through several surfaces.
"""
