"""A result as figures and a page. Nothing else draws."""
