"""What a task knows of the problem: the known field, the sources, the nodes and the parameters."""
