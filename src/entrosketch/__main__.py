from entrosketch.cli.main import script

raise SystemExit(script())
