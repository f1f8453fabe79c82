"""The pieces that several families share."""
