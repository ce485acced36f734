"""What the plots and the report both show, as plain data: neither Matplotlib nor HTML."""
