"""From the bytes of a file to the rows under its headings."""
