"""What goes into a report beside an estimate: who was studied, other answers, and how far it can be trusted."""
