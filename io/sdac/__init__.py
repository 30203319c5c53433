"""The multi-station 'DA' records of report SDAC-TR-80-3 (1981), appendix I."""
