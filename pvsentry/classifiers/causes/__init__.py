"""Why an input gives less current than its peers: the five causes of Zhao et al."""
