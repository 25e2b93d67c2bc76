"""`python -m robots` is `thriftyweb-robot`, for a computer that has only the full installation."""

from robots._cli import main

if __name__ == "__main__":
    main()
