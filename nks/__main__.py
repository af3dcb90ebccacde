"""`python -m nks`."""

from nks.cli import main

main()
