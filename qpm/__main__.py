"""Runs the command line as `python -m qpm`."""

from qpm.cli.app import main

if __name__ == "__main__":
    main()
