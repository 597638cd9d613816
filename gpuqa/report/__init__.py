"""Self-contained HTML pages, their charts, and the viewing-test page."""
