"""Card files: each format is read into a `Dump` and written from one."""
