"""The E-field that a fitted H induces in a body. It supports an inquiry, and sets no verdict."""
