"""Networks, stations and channels. For the channels that are closed, see `restrictions`."""
