"""What all readers share: bytes, text, cells, headings and limits."""
