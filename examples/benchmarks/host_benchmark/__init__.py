"""The problems, methods and tables of `against_hosts.py`."""
