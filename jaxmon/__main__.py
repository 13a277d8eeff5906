"""`python -m jaxmon` is the `jaxmon` command."""

from jaxmon.cli import main

raise SystemExit(main())
