"""People and their visits in, person-time out."""
