"""A folder for each module, and folders for the parts that their drivers hold."""
