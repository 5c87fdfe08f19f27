"""The five pages, and the frame about them."""
