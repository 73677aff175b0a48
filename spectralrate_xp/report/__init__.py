"""Results for people: text, tables and the page."""
