"""`gridparley init` with downloads: a scenario of one day that their data covers."""
