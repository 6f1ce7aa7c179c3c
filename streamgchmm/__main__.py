"""`python -m streamgchmm` is the `streamgchmm` command."""

from streamgchmm.cli.main import main

main()
