"""Reading study.toml."""
