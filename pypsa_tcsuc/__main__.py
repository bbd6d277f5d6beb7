"""`python -m pypsa_tcsuc` is the `tcsuc` command."""

from pypsa_tcsuc.cli import run

if __name__ == "__main__":
    run()
