"""`python -m jaxbandit` is the `jaxbandit` command."""

from jaxbandit._cli import main

if __name__ == "__main__":
    main()
