"""From the files of the sources to pieces of stations in the store, parsed on the workers."""
