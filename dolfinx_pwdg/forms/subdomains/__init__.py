"""The residual at collocation points, for a few large subdomains."""
