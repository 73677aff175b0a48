from spectralrate_xp.cli import main

raise SystemExit(main())
