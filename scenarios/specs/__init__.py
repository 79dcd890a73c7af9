"""The built-in tournaments, one TOML file each."""
