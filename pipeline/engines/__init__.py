"""What each kind of Beam runner needs in order to run a seedbeam job well."""
