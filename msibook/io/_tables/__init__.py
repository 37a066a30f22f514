"""Tables: from a file to cells, from cells to a layout, and from a layout to data."""
