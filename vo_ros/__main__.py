"""`python -m vo_ros`, for installs that keep the `vo_ros` script off the PATH."""

from vo_ros.cli.main import main

raise SystemExit(main())
