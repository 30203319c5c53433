"""One module for each command. They import little until they run, so `--help` is quick."""
