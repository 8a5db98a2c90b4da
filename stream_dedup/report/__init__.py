"""Alerts, or the stored status of sites, to one self-contained HTML page.

    a file or topic -> alerts -> pairs on disk -> a summary --+
    `files`, `topic`  `alerts`   `pairs`          `tally`     +--> `page`, `spreadsheet`
    a stored status ----------------------------> `evidence` -+

`crawls` fetches the texts of the listed pairs, and `side_by_side` lays them out.
"""
