"""The words that every other package uses: plant, readings, scans and findings."""
