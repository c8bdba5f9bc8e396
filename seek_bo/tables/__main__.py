from seek_bo.tables.main import main

raise SystemExit(main())
