"""From the evidence of one day to findings and notices in words."""
