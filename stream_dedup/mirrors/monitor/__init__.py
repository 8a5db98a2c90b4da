"""`--monitor`: each copying site's status, from one crawl to the next. No clock and no I/O.

    documents -> facts -> pages and their versions -> each page's kind -> a site's status
         `facts`         `pages`                  `comparison`        `tolerance`

`monitor` runs that, `judging` decides when a site is compared, and `ledger` stores it all.
`overview` reads a stored ledger into the records of `results`.
"""
