"""The commands. They import little until they run, so `--help` is quick."""
