"""The site's YAML file: reading it, checking it, and its typed form."""
