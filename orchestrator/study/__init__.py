"""Studies: many markets at each point of a sweep, turned into tables, figures and a page."""
