from entrosketch.cli.main import main

raise SystemExit(main())
