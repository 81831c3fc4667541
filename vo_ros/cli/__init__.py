"""The `vo_ros` command: one module per subcommand."""
