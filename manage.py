#!/usr/bin/env python
"""The same as the `thriftyweb` command."""

from thriftyweb.cli import main

if __name__ == "__main__":
    main()
