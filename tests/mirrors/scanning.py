"""Generated sites, and the real `scan` to read them."""

import json

from tests.support import prose, run_command


def page_html(site, seed):
    """An article inside a template whose menu is several times as long."""
    menu = "".join(f"<li><a href=/{n}.html>{prose(f'{site}{n}', 8)}</a>" for n in range(40))
    return (
        f"<!DOCTYPE html><title>{site}</title><nav><ul>{menu}</ul></nav>"
        f"<main><p>{prose(seed, 120)}</p></main><footer>{site}</footer>"
    )


def site_events(name, seeds, **fields):
    return [
        {"url": f"https://{name}.example/{seed}.html", "html": page_html(name, seed), **fields}
        for seed in seeds
    ]


def scan(*arguments, events=None, **keywords):
    """The page alerts, the site alerts and the summary."""
    if events is not None:
        arguments = ("-", *arguments)
        keywords["stdin"] = "".join(json.dumps(event) + "\n" for event in events).encode()
    done = run_command("scan", *arguments, **keywords)
    assert done.returncode == 0, done.stderr.decode()
    alerts = [json.loads(line) for line in done.stdout.splitlines()]
    pages, sites = ([a for a in alerts if a["type"] == kind] for kind in ("duplicate", "mirror"))
    return pages, sites, done.stderr.decode()


def pairs(alerts):
    return {
        (alert["site"].removesuffix(".example"), alert["mirror_of"].removesuffix(".example"))
        for alert in alerts
    }
