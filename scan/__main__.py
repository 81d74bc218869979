"""`regimescan`, or `python -m scan`."""

from scan._cli.app import main

if __name__ == "__main__":
    main()
