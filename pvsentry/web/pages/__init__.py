"""The console's pages. They are plain HTML and forms, and need no script."""
