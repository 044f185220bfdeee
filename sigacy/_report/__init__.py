"""Results for people to read: text, CSV and an HTML page."""
