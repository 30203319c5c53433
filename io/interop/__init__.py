"""What other tools need of an archive: ObsPy's plug-in, and the tables of mseedindex."""
