"""This package meets a tolerance on subdomains, by default with fundamental solutions."""
