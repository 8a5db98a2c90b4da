"""`python -m stream_dedup`."""

from stream_dedup.cli.main import main

if __name__ == "__main__":
    main(prog_name="stream-dedup")
