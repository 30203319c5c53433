"""The jobs that begin from an archive, `verify` and `restore`, and what they find."""
