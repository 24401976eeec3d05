"""One stage to a file, with its worker's task. A stage calls no other, and changes no argument."""
