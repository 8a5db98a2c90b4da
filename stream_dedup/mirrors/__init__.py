"""Page matches to site verdicts. No clock and no I/O.

    matches -> pages that copy pages -> sites that overlap -> a verdict -> a `mirror` alert
            `graph`, `originals`     `overlaps`            `rules`      `alerts`

`tracker` runs that, and `stored` saves it. `monitor/` follows each copying site from day to day.
"""
