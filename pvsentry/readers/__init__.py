"""Files in, readings and scans out."""
