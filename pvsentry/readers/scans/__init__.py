"""Files of I-V scans. Each layout is turned into one table of points, which `assembly` cuts into scans."""
