"""One reader for each format of encounter data, and the checks that they share."""
