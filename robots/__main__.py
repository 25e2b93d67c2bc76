"""Runs the `thriftyweb-robot` command as `python -m robots`."""

from robots._cli import main

if __name__ == "__main__":
    main()
