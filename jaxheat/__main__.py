from jaxheat._cli import main

raise SystemExit(main())
