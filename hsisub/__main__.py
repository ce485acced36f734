"""Run the command line as ``python -m hsisub``."""

from hsisub.cli import main

if __name__ == "__main__":
    main()
