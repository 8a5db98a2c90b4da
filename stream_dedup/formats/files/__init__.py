"""Files and folders to records, and the unique output."""
