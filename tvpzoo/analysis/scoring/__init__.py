"""Studies out of sample: what is scored, the tasks that give each origin, and `tz.lpds`."""
