"""Results as text, JSON, workbooks, charts and HTML."""
