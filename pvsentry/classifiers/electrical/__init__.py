"""Informer-MSCNet: electrical faults from a day of voltage, current and weather. See docs/methods/informer.md."""
