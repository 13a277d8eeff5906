"""Tables in text and spreadsheets: cells, dialect, header and rows."""
