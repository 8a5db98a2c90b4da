"""`python -m tests.demo.scan`: the detector on a small sample, with no broker."""

import json

import click

from tests.demo.showing import INTRODUCTION, SAMPLE, show_alerts, stream_dedup


def main():
    click.echo(INTRODUCTION)
    lines = stream_dedup("scan", SAMPLE, "--mirrors").splitlines()
    show_alerts([json.loads(line) for line in lines])
    click.secho("\nEach alert is a line of JSON on standard output. The first:", bold=True)
    click.echo(lines[0])


if __name__ == "__main__":
    main()
