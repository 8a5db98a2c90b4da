"""What both demos share: running a command in plain view, and putting its alerts in words."""

import os
import shlex
import subprocess
import sys
from pathlib import Path

import click

SAMPLE = os.path.relpath(Path(__file__).with_name("sample.jsonl"))
INTRODUCTION = (
    "The sample holds news in English, Chinese and German, a story that arrives in two pieces,\n"
    "and pages from two baking sites."
)


def stream_dedup(*arguments, stdin=b""):
    """Show and run the command. Its messages reach the terminal, and its output is returned."""
    click.secho(f"\n$ stream-dedup {shlex.join(arguments)}", bold=True)
    # The user's own settings must not steer the demo, least of all to their topics.
    env = {k: v for k, v in os.environ.items() if not k.startswith("STREAM_DEDUP_")}
    ran = subprocess.run(
        [sys.executable, "-m", "stream_dedup", *arguments],
        input=stdin,
        stdout=subprocess.PIPE,
        env=env,
    )
    if ran.returncode:
        sys.exit(ran.returncode)
    return ran.stdout


def show_alerts(alerts):
    click.secho(f"\nAlerts: {len(alerts)}", bold=True)
    width = max((len(alert.get("id", "")) for alert in alerts), default=0)
    for alert in alerts:
        if alert["type"] == "duplicate":
            best = alert["matches"][0]
            likeness = "identical to" if best["identical"] else f"{best['similarity']:.0%} like"
            likeness = click.style(f"{likeness:>12}", fg="cyan")
            click.echo(f"  {alert['id']:{width}}  {likeness}  {best['id']}")
        else:
            click.secho(
                f"  {alert['site']} mirrors {alert['mirror_of']}: {alert['pages']} pages, "
                f"{alert['share']:.0%} of the site",
                fg="yellow",
            )
