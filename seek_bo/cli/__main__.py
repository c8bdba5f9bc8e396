from seek_bo.cli.main import main

raise SystemExit(main())
